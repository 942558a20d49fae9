package redirect_test

import (
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth/internal/redirect"
)

var (
	returnOrigins = []string{"https://site.example"}
	goodReturns   = []string{"/", "/a/b?c=//d#e", `/?q=\`, "/é", "/#/inbox", "https://site.example", "HTTPS://Site.example:443/a?b"}
	badReturns    = []string{
		"", "a", "?a", "#a", "//evil.example", "///evil.example", `/\evil.example`, `\/evil.example`, "/\t/evil.example", " //evil.example",
		"/.//evil.example", "/a/..//evil.example", `/a#/../\evil.example`, "/a\r\nSet-Cookie: b", "javascript:alert(1)", "javascript://site.example/%0aalert(1)",
		"https:evil.example", "https:/evil.example", "https:site.example", "http://site.example", "https://site.example:8443",
		"https://site.example.evil.example", "https://site.example@evil.example", "https://evil.example#@site.example", `https://evil.example\@site.example`,
		"https://sİte.example", "https://s%C4%B0te.example", "https://site.example\u00a0", "/?" + strings.Repeat("a", 8192),
	}
)

func TestReturn_StaysWithinTheOrigins(t *testing.T) {
	for _, raw := range goodReturns {
		assert.Equal(t, raw, redirect.Return(raw, returnOrigins))
	}
	for _, raw := range badReturns {
		assert.Empty(t, redirect.Return(raw, returnOrigins), raw)
	}
}

func FuzzReturn(f *testing.F) {
	for _, raw := range append(goodReturns, badReturns...) {
		f.Add(raw)
	}
	// What a browser reads as this site, written without net/url.
	stays := regexp.MustCompile(`^(/($|[^/\\\x00-\x20])|(?i:https://site\.example)(:443)?($|[/?#]))`)
	f.Fuzz(func(t *testing.T, raw string) {
		to := redirect.Return(raw, returnOrigins)
		if to == "" {
			return
		}
		require.Regexp(t, stays, to)
		w := httptest.NewRecorder()
		http.Redirect(w, httptest.NewRequest(http.MethodGet, "/", nil), to, http.StatusSeeOther)
		require.Regexp(t, stays, w.Header().Get("Location"))
	})
}
