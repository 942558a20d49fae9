package authhttp_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
)

func TestNew_NeedsAnAuth(t *testing.T) {
	_, err := authhttp.New(nil, authhttp.Config{})
	assert.ErrorContains(t, err, "auth.New")
}

func TestRoutes_ServeUnderAnyPrefixStrippedOrNot(t *testing.T) {
	for prefix, paths := range map[string][]string{
		"":          {"/sessions"},
		"/auth/":    {"/auth/sessions", "/sessions", "/auth/sessions/", "/auth//sessions"},
		"/api/v1/a": {"/api/v1/a/sessions", "/v1/a/sessions", "/a/sessions", "/sessions"},
		"/sessions": {"/sessions/sessions", "/sessions"},
		"/a%20b":    {"/a%20b/sessions"},
	} {
		f := build(t, func(c *auth.Config, _ *authhttp.Config) { c.BaseURL = "https://example.com" + prefix })
		for _, path := range paths {
			assert.Equal(t, 401, record(f.handler, "GET", path, "").Code, "%s under %q", path, prefix)
			assert.Equal(t, 401, record(f.handler, "DELETE", path+"/id", "").Code, "%s/id under %q", path, prefix)
		}
		assert.Equal(t, 404, record(f.handler, "GET", "/other/sessions", "").Code)
	}
	assert.Equal(t, 401, record(http.StripPrefix("/auth/", build(t).handler), "GET", "/auth/me", "").Code)
}

func TestRoutes_UnknownOnesAndWrongMethodsGetJSON(t *testing.T) {
	f := start(t)
	for _, route := range []string{"GET /", "GET /nothing", "POST /refresh/more", "GET /x/../me"} {
		f.refused(404, "not_found", route, "", "")
	}
	for route, allow := range map[string]string{"GET /logout": "POST", "PUT /me": "GET, HEAD, PATCH, DELETE", "DELETE /sessions/": "GET, HEAD"} {
		assert.Equal(t, allow, f.refused(405, "method_not_allowed", route, "", "").Header.Get("Allow"))
	}
}

func TestRoutes_HostCanLeaveOutRegistrationOrPasswords(t *testing.T) {
	f := start(t, func(_ *auth.Config, c *authhttp.Config) { c.NoRegistration = true })
	f.refused(404, "not_found", "POST /register", "", ann)
	f.refused(401, "invalid_credentials", "POST /login", "", ann)

	f = start(t, func(_ *auth.Config, c *authhttp.Config) { c.Passwords = nil })
	p := f.signIn(auth.Login{UserID: "42"})
	for _, route := range []string{"POST /register", "POST /login", "POST /password/change"} {
		f.refused(404, "not_found", route, p.access, ann)
	}
	f.expect(200, "POST /refresh", "", p.body())
}

func TestJWKS_VerifiesTheAccessTokens(t *testing.T) {
	f := start(t)
	p := f.register(ann)
	f.store.Down(true)
	keys, err := auth.ParseJWKS([]byte(f.expect(200, "GET /.well-known/jwks.json", "", "").Body))
	require.NoError(t, err)
	issuer, err := auth.NewIssuer(auth.IssuerConfig{Issuer: baseURL, Keys: keys, Now: f.now})
	require.NoError(t, err)
	principal, err := issuer.Verify(p.access)
	require.NoError(t, err)
	assert.Equal(t, "ann@example.com", principal.Email)
}
