package main

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestMinimal_IsTheProgramInTheReadme(t *testing.T) {
	read := func(path string) string {
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		return strings.ReplaceAll(string(data), "\r\n", "\n")
	}
	_, program, found := strings.Cut(read("main.go"), "\n)\n\n") // after the imports
	require.True(t, found)
	_, shown, _ := strings.Cut(read("../../README.md"), "```go\n")
	shown, _, _ = strings.Cut(shown, "```")
	assert.Equal(t, program, shown)
}
