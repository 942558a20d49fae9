package auth_test

import (
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
)

// In the header, <A> and <R> stand for a live session's tokens. It signs in only with one
// of them whole under its own name, and never for another site.
func FuzzCookies(f *testing.F) {
	for _, header := range []string{
		"", "__Host-auth_access=<A>", `a=b; __Host-auth_refresh="<R>"`, "__Host-auth_access=x;__Host-auth_refresh=<R>; c",
		"auth_access=<A>; auth_refresh=<R>", "__host-auth_access=<A>", "__Host-auth%5Faccess=<A>", "\u2000__Host-auth_access=<A>",
		"__Host-auth_access=<R>; __Host-auth_refresh=<A>", "__Host-auth_access=<A>x", "=__Host-auth_access=<A>", "a=b, __Host-auth_access=<A>",
		"__Host-auth_access=; __Host-auth_access=<A>", "__Host-auth_refresh=<R><R>",
	} {
		f.Add(header)
	}
	e := newEnv(f, func(c *auth.Config) { c.Limits.InsecureOff = true })
	hello := e.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := auth.FromContext(r.Context())
		w.Header().Set("Session", p.SessionID)
	}))
	has := regexp.MustCompile(`(^|;)\s*__Host-auth_(access\s*="?<A>|refresh\s*="? *<R> *)"?\s*(;|$)`)
	startsWith := regexp.MustCompile(`^__Host-auth_(access=<A>|refresh=<R>)(;|$)`)
	f.Fuzz(func(t *testing.T, header string) {
		if len(header) > 2048 {
			return
		}
		live, err := e.SignIn(t.Context(), auth.Login{UserID: "ann"})
		require.NoError(t, err)
		defer func() { require.NoError(t, e.RevokeAll(t.Context(), "ann")) }()
		send := func(site string) *httptest.ResponseRecorder {
			w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, envBaseURL, nil)
			r.Header.Set("Cookie", strings.NewReplacer("<A>", live.AccessToken, "<R>", live.RefreshToken).Replace(header))
			r.Header.Set("Sec-Fetch-Site", site)
			hello.ServeHTTP(w, r)
			return w
		}
		forged := send("cross-site")
		require.Contains(t, []int{http.StatusUnauthorized, http.StatusForbidden}, forged.Code)
		require.Empty(t, forged.Header().Values("Set-Cookie"))

		if w := send("same-origin"); w.Code == http.StatusOK {
			require.Regexp(t, has, header)
			require.Equal(t, live.SessionID, w.Header().Get("Session"))
		} else {
			require.NotRegexp(t, startsWith, header)
			require.Equal(t, http.StatusUnauthorized, w.Code)
		}
	})
}

// The pattern is RFC 6750 §2.1, with any text as the token.
func FuzzBearerToken(f *testing.F) {
	for _, header := range []string{"", "Bearer a.b.c", " bEARER \t a b ", "Bearer", "Bearer ", "Bearera", "Bearer\na", "Bearer: a", "Basic YTpi", "Bearer \xff"} {
		f.Add(header)
	}
	const space = `\s\v\x{85}\pZ`
	bearer := regexp.MustCompile(`(?s)^[` + space + `]*[Bb][Ee][Aa][Rr][Ee][Rr][ \t][` + space + `]*([^` + space + `].*?)[` + space + `]*$`)
	f.Fuzz(func(t *testing.T, header string) {
		token, err := auth.BearerToken(&http.Request{Header: http.Header{"Authorization": {header}}})
		if m := bearer.FindStringSubmatch(header); m == nil {
			require.ErrorIs(t, err, auth.ErrNoToken)
		} else {
			require.NoError(t, err)
			require.Equal(t, m[1], token)
		}
		_, err = auth.BearerToken(&http.Request{Header: http.Header{"Authorization": {"Bearer a", header}}})
		require.ErrorIs(t, err, auth.ErrInvalidInput)
	})
}
