package api_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type onePackage struct{ *types.Package }

func (p onePackage) Import(string) (*types.Package, error) { return p.Package, nil }

// sample describes a small module. What follows a "|" in source is its internal package.
func sample(t *testing.T, source string) []string {
	t.Helper()
	compile := func(path, source string, imported *types.Package) *types.Package {
		files := token.NewFileSet()
		file, err := parser.ParseFile(files, "sample.go", source, 0)
		require.NoError(t, err)
		p, err := (&types.Config{Importer: onePackage{imported}}).Check(path, files, []*ast.File{file}, nil)
		require.NoError(t, err)
		return p
	}
	public, internal, hasInternal := strings.Cut(source, "|")
	if hasInternal {
		public = `import "example.com/m/internal/in";` + public
	}
	in := compile("example.com/m/internal/in", "package in;"+internal, nil)
	return describe("example.com/m", []*types.Package{compile("example.com/m", "package m;"+public, in)})
}

func TestDescribe_ListsEachPromiseOnALine(t *testing.T) {
	assert.Equal(t, []string{
		"internal/in.Key is comparable",
		"internal/in.Key type struct",
		`internal/in.Key.ID field string json:"id,omitempty"`,
		"m.Find func[T0 comparable](map[T0]*m.T, ...func(int) error) (internal/in.Key, bool)",
		"m.I is implemented with only: Do",
		"m.I type interface",
		"m.I.Do method(<-chan [2]any)",
		"m.Key type = internal/in.Key",
		`m.Name const untyped string = "n"`,
		"m.T type struct",
		"m.T.Get method() int",
		"m.T.N promoted field int",
		"m.T.Set pointer method(int)",
		"m.V var error",
	}, sample(t, `
		const Name, hidden = "n", 1
		var V error
		type Key = in.Key
		type base struct{ N int; list []int }
		type T struct{ base }
		type I interface{ Do(c <-chan [2]any) }
		func (base) Get() (n int) { return }
		func (*T) Set(n int) {}
		func (T) hide() {}
		func Find[K comparable](m map[K]*T, options ...func(n int) error) (k Key, ok bool) { return }
		| type Key struct{ ID string "json:\"id,omitempty\" db:\"id\"" }; type Unreached struct{ X int }`))
}

func TestCheck_TellsBreaksFromAdditions(t *testing.T) {
	for _, c := range []struct {
		name, before, after string
		want                error
	}{
		{"a function is removed", "func F() {}; func G() {}", "func G() {}", errIncompatible},
		{"a parameter's type changes", "func F(int) {}", "func F(int64) {}", errIncompatible},
		{"a function becomes variadic", "func F([]int) {}", "func F(...int) {}", errIncompatible},
		{"a constant's value changes", "const C = 1", "const C = 2", errIncompatible},
		{"a long constant's end changes", `const C = "` + strings.Repeat("x", 99) + `a"`, `const C = "` + strings.Repeat("x", 99) + `b"`, errIncompatible},
		{"a constant gets a type", "const C = 1", "const C int = 1", errIncompatible},
		{"a variable's type changes", "var V int", "var V uint", errIncompatible},
		{"an underlying type changes", "type T int", "type T string", errIncompatible},
		{"a field is removed", "type T struct{ A, B int }", "type T struct{ A int }", errIncompatible},
		{"a JSON tag changes", `type T struct{ A int "json:\"a\"" }`, `type T struct{ A int "json:\"b\"" }`, errIncompatible},
		{"a field moves to an embedded struct", "type T struct{ A int }", "type b struct{ A int }; type T struct{ b }", errIncompatible},
		{"a promoted field is removed", "type b struct{ A int }; type T struct{ *b }", "type b struct{}; type T struct{ *b }", errIncompatible},
		{"a promoted field becomes ambiguous", "type b struct{ A int }; type T struct{ b }", "type b struct{ A int }; type c b; type T struct{ b; c }", errIncompatible},
		{"a struct stops being comparable", "type T struct{ A int }", "type T struct{ A int; b []int }", errIncompatible},
		{"a method needs a pointer", "type T int; func (T) M() {}", "type T int; func (*T) M() {}", errIncompatible},
		{"an interface gains a method", "type I interface{ A() }", "type I interface{ A(); B() }", errIncompatible},
		{"an interface is sealed", "type I interface{ A() }", "type I interface{ A(); b() }", errIncompatible},
		{"an embedded interface gains a method", "type e interface{}; type I interface{ e }", "type e interface{ A() }; type I interface{ e }", errIncompatible},
		{"an aliased interface gains a method", "type I = in.I | type I interface{}", "type I = in.I | type I interface{ A() }", errIncompatible},
		{"an aliased type loses a field", "type T = in.T | type T struct{ A int }", "type T = in.T | type T struct{}", errIncompatible},
		{"a field's internal type loses a method", "type T struct{ F []in.T } | type T int; func (T) M() {}", "type T struct{ F []in.T } | type T int", errIncompatible},
		{"an unexported result loses a method", "type r int; func (r) M() {}; var F func() r", "type r int; var F func() r", errIncompatible},
		{"a constraint narrows", "func F[T any]() {}", "func F[T comparable]() {}", errIncompatible},

		{"a function is added", "func F() {}", "func F() {}; func G() {}", errUnrecorded},
		{"a field is added", "type T struct{ A int }", "type T struct{ A, B int }", errUnrecorded},
		{"a method is added", "type T int", "type T int; func (T) M() {}", errUnrecorded},
		{"a struct becomes comparable", "type T struct{ a []int }", "type T struct{}", errUnrecorded},
		{"a sealed interface gains a method", "type I interface{ a() }", "type I interface{ a(); B() }", errUnrecorded},
		{"an interface that hosts cannot name gains a method", "var V in.I | type I interface{}", "var V in.I | type I interface{ A() }", errUnrecorded},

		{"parameters are renamed", "func F[A any](a func(x A)) (b int) { return }", "func F[B any](c func(y B)) int { return 0 }", nil},
		{"unexported parts change", "type T struct{ a int }; func f() {}", "type T struct{ b string }; func (T) m() {}", nil},
		{"an unreached internal type changes", "var V in.A | type A int; type B int", "var V in.A | type A int; type B string", nil},
		{"a type embeds itself", "type T struct{ *T }", "type T struct{ *T }", nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			path := filepath.Join(t.TempDir(), "api.txt")
			require.NoError(t, check(path, sample(t, c.before), true))
			assert.ErrorIs(t, check(path, sample(t, c.after), false), c.want)
		})
	}
}

func TestUpdate_OnlyEverAdds(t *testing.T) {
	path := filepath.Join(t.TempDir(), "api.txt")
	recorded := func() string {
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		return string(data)
	}
	require.ErrorIs(t, check(path, []string{"b"}, false), errUnrecorded)
	require.NoFileExists(t, path)
	require.NoError(t, check(path, []string{"b"}, true))
	require.NoError(t, check(path, []string{"b", "a"}, true))
	require.Equal(t, "a\nb\n", recorded())

	err := check(path, []string{"a", "c"}, true)
	require.ErrorIs(t, err, errIncompatible)
	assert.ErrorContains(t, err, "\n- b\n+ c\n")
	assert.Equal(t, "a\nb\n", recorded())
}

func TestLoad_FindsPublicPackagesAndTheirErrorCodes(t *testing.T) {
	dir := t.TempDir()
	for name, content := range map[string]string{
		"go.mod": "module example.com/m\ngo 1.26\n",
		"m.go": `package m
			type E struct{ Status int; Code string }
			func (*E) Error() string { return "" }
			var ErrGone error = &E{410, "gone"}`,
		"sub/sub.go":        `package sub; import "errors"; var ErrPlain = errors.New("has no code")`,
		"internal/in/in.go": "package in; var V int",
		"cmd/main.go":       "package main; func main() {}",
		"only/a_test.go":    "package only",
	} {
		writeFile(t, filepath.Join(dir, name), content)
	}
	public := publicPackages(t, dir)
	require.Len(t, public, 2)
	assert.Contains(t, describe("example.com/m", public), "sub.ErrPlain var error")
	assert.Equal(t, []string{"m.ErrGone is sent as 410 gone"}, errorCodes(t, dir, "example.com/m", public))
}

func TestBrowserNames_ListsExportsAndMembers(t *testing.T) {
	path := filepath.Join(t.TempDir(), "client.js")
	writeFile(t, path, `
		const hidden = 1;
		export class AuthError extends Error { code = "" }
		export const createClient = () => ({ get user() { return hidden; }, async signIn() {} });`)
	assert.ElementsMatch(t, []string{
		"client.js AuthError()", "client.js AuthError().code", "client.js AuthError().message",
		"client.js createClient()", "client.js createClient().user", "client.js createClient().signIn()",
	}, browserNames(t, path))
}
