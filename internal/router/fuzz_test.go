package router_test

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth/internal/router"
)

// Any id comes through a path as it was sent, and nothing else reaches its route.
func FuzzPath(f *testing.F) {
	for _, text := range []string{"a", "a/b", "..", "%2F", "é\xff ?#", "/api/auth/items/a", "//auth//items/a%2Fb/", "/api/items/a", "/items/a/b", "/%69tems/a", "/auth%2Fitems/a"} {
		f.Add(text)
	}
	rt := router.New("/api/auth")
	rt.Add(http.MethodGet, "/items/{id}", func(w http.ResponseWriter, r *http.Request) error {
		w.Header().Set("Id", r.PathValue("id"))
		return nil
	})
	form := regexp.MustCompile(`(?s)^/+((api/+)?auth/+)?items/+(.+)$`)
	f.Fuzz(func(t *testing.T, text string) {
		if len(text) > 1024 {
			return
		}
		serve := func(u *url.URL) string {
			w := httptest.NewRecorder()
			_ = rt.Serve(w, &http.Request{Method: http.MethodGet, URL: u}, router.NotFound)
			return w.Header().Get("Id")
		}
		for _, prefix := range []string{"/api/auth", "/auth", ""} {
			u, err := url.ParseRequestURI(prefix + "/items/" + url.PathEscape(text))
			require.NoError(t, err)
			require.Equal(t, text, serve(u))
		}
		if u, err := url.ParseRequestURI(text); err == nil && serve(u) != "" {
			m := form.FindStringSubmatch(u.Path)
			require.NotNil(t, m)
			require.Contains(t, "/"+u.Path+"/", "/"+serve(u)+"/")
		}
	})
}
