package docs_test

import (
	"go/types"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

// docs/configuration.md names each configuration. Its fields are on that page, or on
// the one that its name links to.
func TestConfiguration_LeadsToEverySetting(t *testing.T) {
	index := readPage(t, "docs/configuration.md")
	for _, pkg := range newChecker(t).public {
		for _, name := range pkg.Scope().Names() {
			object := pkg.Scope().Lookup(name)
			fields, ok := object.Type().Underlying().(*types.Struct)
			if !ok || !object.Exported() || !strings.HasSuffix(name, "Config") && name != "Limits" {
				continue
			}
			name, home := pkg.Name()+"."+name, index
			if !assert.True(t, strings.Contains(index.prose, "`"+name+"`"), "%s lacks %s", index.path, name) {
				continue
			}
			if m := regexp.MustCompile("`" + name + "`" + link.String()).FindStringSubmatch(index.prose); m != nil {
				file, _ := index.resolve(m[1])
				home = readPage(t, file)
			}
			code := home.code()
			for field := range fields.Fields() {
				if field.Exported() {
					assert.True(t, regexp.MustCompile(`\b`+field.Name()+`\b`).MatchString(code), "%s lacks %s.%s", home.path, name, field.Name())
				}
			}
		}
	}
}

// code returns all that the page sets as code.
func (p page) code() string {
	all := codeSpan.FindAllString(p.prose, -1)
	for _, b := range p.blocks {
		all = append(all, b.code)
	}
	return strings.Join(all, "\n")
}
