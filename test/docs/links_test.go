package docs_test

import (
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var (
	link        = regexp.MustCompile(`\]\(([^)\s]+)[^)]*\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.+)$`)
	punctuation = regexp.MustCompile(`[^\pL\pN_ -]`)
)

// resolve gives a link's file, from the root, and its anchor.
func (p page) resolve(target string) (file, anchor string) {
	file, anchor, _ = strings.Cut(target, "#")
	if file == "" {
		return p.path, anchor
	}
	return path.Join(path.Dir(p.path), file), anchor
}

// anchors are those that GitHub makes of the headings.
func (p page) anchors() []string {
	var all []string
	for _, m := range heading.FindAllStringSubmatch(p.prose, -1) {
		all = append(all, strings.ReplaceAll(punctuation.ReplaceAllString(strings.ToLower(m[1]), ""), " ", "-"))
	}
	return all
}

func TestLinks_Resolve(t *testing.T) {
	for _, p := range pages(t) {
		for _, m := range link.FindAllStringSubmatch(p.prose, -1) {
			if strings.Contains(m[1], "://") {
				continue
			}
			file, anchor := p.resolve(m[1])
			_, err := os.Stat(filepath.Join(root, file))
			if assert.NoError(t, err, "%s links to %s", p.path, m[1]) && anchor != "" {
				assert.Contains(t, readPage(t, file).anchors(), anchor, "%s links to %s", p.path, m[1])
			}
		}
	}
}

func TestReadme_ListsEveryPage(t *testing.T) {
	all := pages(t)
	_, table, found := strings.Cut(all[0].prose, "\n## Documentation\n")
	require.True(t, found)
	for _, p := range all[1:] {
		assert.True(t, strings.Contains(table, "]("+p.path+")"), "the README's table lacks %s", p.path)
	}
}
