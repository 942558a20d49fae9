package api_test

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var update = flag.Bool("update", false, "record additions in api.txt")

const (
	module = "github.com/auth/auth"
	root   = "../.."
)

func TestAPI_IsAsRecorded(t *testing.T) {
	public := publicPackages(t, root)
	now := slices.Concat(describe(module, public), errorCodes(t, root, module, public), browserNames(t, root+"/authhttp/client.js"))
	if err := check("api.txt", now, *update); err != nil {
		t.Fatal(err)
	}
}

var (
	errIncompatible = errors.New("incompatible change: these lines of the recorded API no longer hold")
	errUnrecorded   = errors.New("the API has grown; if these lines are meant to stay for good, record them with: go test ./api -update")
)

// check compares the API with its record. Each line is a promise, so a change is
// compatible if it takes no line away. With update, check records the new ones.
func check(path string, now []string, update bool) error {
	data, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	recorded := strings.FieldsFunc(string(data), func(r rune) bool { return r == '\n' || r == '\r' })
	now = slices.Compact(slices.Sorted(slices.Values(now)))
	lost, added := missing("- ", recorded, now), missing("+ ", now, recorded)
	switch {
	case lost != "":
		return fmt.Errorf("%w\n%s%s", errIncompatible, lost, added)
	case added == "":
		return nil
	case !update:
		return fmt.Errorf("%w\n%s", errUnrecorded, added)
	}
	return os.WriteFile(path, []byte(strings.Join(now, "\n")+"\n"), 0o644)
}

func missing(mark string, lines, from []string) string {
	var list strings.Builder
	for _, line := range lines {
		if !slices.Contains(from, line) {
			list.WriteString(mark + line + "\n")
		}
	}
	return list.String()
}

func writeFile(t *testing.T, path, content string) {
	t.Helper()
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
	require.NoError(t, os.WriteFile(path, []byte(content), 0o644))
}
