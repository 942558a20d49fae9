package pages

import (
	"fmt"
	"net/http/httptest"
	"regexp"
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
)

func file(name, text string) fstest.MapFS { return fstest.MapFS{name: {Data: []byte(text)}} }

func consent(overrides fstest.MapFS) (*Renderer, error) {
	return New(Config{
		Brand:     auth.Brand{Name: "Shop", Color: "#4f46e5", LogoURL: "https://cdn.example.com/logo.svg"},
		Pages:     file("consent.html", `{{define "title"}}Allow?{{end}}{{define "content"}}{{.Data}}{{.Script}}{{end}}`),
		Overrides: overrides, Samples: []any{"app"},
	})
}

func TestRender_PolicyAllowsExactlyThePagesOwnParts(t *testing.T) {
	r, err := consent(file("theme.css", "\ufeffh1 {\r\n color: red }"))
	require.NoError(t, err)
	w := httptest.NewRecorder()
	require.NoError(t, r.Render(w, Page{Name: "consent", Data: "<app>"}))
	body := w.Body.String()
	assert.Contains(t, body, "&lt;app&gt;")
	assert.Contains(t, body, "\nh1 {\n color: red }</style>")
	inner := func(tag string) string {
		return hash(regexp.MustCompile(`(?s)<` + tag + `[^>]*>(.*?)</` + tag).FindStringSubmatch(body)[1])
	}
	assert.Equal(t, "default-src 'none'; style-src 'self' "+inner("style")+"; script-src "+inner("script")+
		"; img-src 'self' data: https://cdn.example.com; font-src 'self'; connect-src 'self'; base-uri 'none'; frame-ancestors 'none'; form-action 'self'",
		w.Header().Get("Content-Security-Policy"))
	assert.Equal(t, "strict-origin", w.Header().Get("Referrer-Policy"))
	assert.Equal(t, "no-store", w.Header().Get("Cache-Control"))
}

func TestNew_NamesTheFaultInAnOverride(t *testing.T) {
	for want, overrides := range map[string]fstest.MapFS{
		"concent.html replaces nothing": file("concent.html", ""),
		"use fs.Sub":                    file("templates/consent.html", ""),
		`{{define "title"}}`:            file("consent.html", "<p>Hello"),
		"layout.html:1":                 file("layout.html", "{{if}}"),
		"Missing":                       file("layout.html", "{{.Missing}}"),
		"CSS alone":                     file("theme.css", "</STYLE>"),
	} {
		_, err := consent(overrides)
		assert.ErrorContains(t, err, want)
	}
}

func TestPalette_TextIsReadableOnAnyBrand(t *testing.T) {
	assert.InDelta(t, 4.54, contrast(rgb{0x76, 0x76, 0x76}, rgb{255, 255, 255}), 0.01, "the well-known lightest grey for text on white")
	for n := 0; n < 1<<24; n += 4999 {
		var c [4]rgb
		for i, text := range regexp.MustCompile(`#\w{6}`).FindAllString(palette(fmt.Sprintf("#%06x", n)), 4) {
			var r, g, b uint8
			_, err := fmt.Sscanf(text, "#%02x%02x%02x", &r, &g, &b)
			require.NoError(t, err)
			c[i] = rgb{float64(r), float64(g), float64(b)}
		}
		worst := min(contrast(c[0], c[1]), contrast(c[2], rgb{0xf4, 0xf5, 0xf7}), contrast(c[3], rgb{0x1a, 0x1c, 0x22}))
		require.GreaterOrEqual(t, worst, 4.5, "%06x", n)
	}
}
