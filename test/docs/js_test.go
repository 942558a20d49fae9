package docs_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth/internal/testneed"
)

func TestJSBlocks_FitTheBrowserClient(t *testing.T) {
	node := testneed.Program(t, "node", "nodejs")
	repository, err := filepath.Abs(root)
	require.NoError(t, err)
	tsc := filepath.Join(repository, "test/node_modules/typescript/bin/tsc")
	if _, err := os.Stat(tsc); err != nil {
		testneed.Missing(t, "typescript (npm ci in test/)")
	}

	dir := t.TempDir()
	write := func(name string, data []byte) {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	for _, b := range blocks(t, "js") {
		write(fmt.Sprintf("%s-%d.js", filepath.Base(b.page), b.line), []byte(b.code))
	}
	config, err := json.Marshal(map[string]any{
		"extends": filepath.Join(repository, "test/tsconfig.json"),
		"include": []string{"*.js", filepath.Join(repository, "test/docs/testdata/prelude.d.ts")},
		"compilerOptions": map[string]any{
			"paths":            map[string][]string{"/auth/client.js": {filepath.Join(repository, "authhttp/client.js")}},
			"moduleResolution": "bundler", "skipDefaultLibCheck": true,
			// The samples are plain JavaScript, without annotations.
			"noImplicitAny": false, "useUnknownInCatchVariables": false,
		},
	})
	require.NoError(t, err)
	write("tsconfig.json", config)

	out, err := exec.CommandContext(t.Context(), node, tsc, "-p", dir).CombinedOutput()
	require.NoError(t, err, "%s", out)
}
