package authhttp_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
	"github.com/auth/auth/passkey"
	"github.com/auth/auth/password"
	"github.com/auth/auth/provider"
	"github.com/auth/auth/totp"
)

func checkAnn(_ context.Context, name, password string) (auth.Login, error) {
	if name != "ann" || password != " right " {
		return auth.Login{}, auth.ErrInvalidCredentials
	}
	return auth.Login{UserID: "42"}, nil
}

func TestCheckPassword_ServesLoginAndThePageWithinTheLimits(t *testing.T) {
	f := start(t, func(c *auth.Config, routes *authhttp.Config) {
		c.Limits.Guesses = 1
		routes.Passwords, routes.CheckPassword = nil, checkAnn
	})
	assert.Equal(t, "42", f.live(f.login(`{"username":" ann ","password":" right "}`)).Text("userId"))
	assert.Contains(t, record(f.handler, http.MethodGet, "/signin", "").Body.String(), `type="password"`)
	page := record(f.handler, http.MethodPost, "/signin", "email=ann&password=+right+")
	assert.Equal(t, http.StatusSeeOther, page.Code)
	assert.Len(t, page.Result().Cookies(), 2)

	f.refused(404, "not_found", "POST /register", "", ann)
	f.refused(401, "invalid_credentials", "POST /login", "", `{"username":"ann","password":"wrong"}`)
	f.refused(429, "rate_limited", "POST /login", "", `{"username":"ann","password":" right "}`)
}

func TestNew_RefusesPartsThatDoNotFit(t *testing.T) {
	f, other := build(t), build(t)
	own, err := password.New(f.auth, password.Config{})
	require.NoError(t, err)
	_, err = authhttp.New(f.auth, authhttp.Config{Passwords: own, CheckPassword: checkAnn})
	assert.ErrorContains(t, err, "not both")
	_, err = authhttp.New(other.auth, authhttp.Config{Passwords: own})
	assert.ErrorContains(t, err, "another Auth")
}

func TestNew_TakesANilServiceForNone(t *testing.T) {
	f := start(t, func(_ *auth.Config, routes *authhttp.Config) {
		routes.TOTP, routes.Passkeys, routes.Steam = (*totp.Service)(nil), (*passkey.Service)(nil), (*provider.Steam)(nil)
	})
	for _, route := range []string{"GET /2fa/totp", "GET /passkeys", "POST /steam"} {
		f.refused(404, "not_found", route, "", "")
	}
}

func TestCheckPassword_GetsNoOverlongOrBrokenInput(t *testing.T) {
	f := start(t, func(_ *auth.Config, routes *authhttp.Config) { routes.Passwords, routes.CheckPassword = nil, checkAnn })
	long := strings.Repeat("x", 1025)
	f.refused(400, "invalid_request", "POST /login", "", `{"username":"a\u0000nn","password":"x"}`)
	f.refused(400, "invalid_request", "POST /login", "", `{"username":"`+long+`","password":"x"}`)
	f.refused(400, "invalid_request", "POST /login", "", `{"username":"ann","password":"`+long+`"}`)
}

func TestCheckPassword_AccountPageChangesNoPassword(t *testing.T) {
	f := start(t, func(_ *auth.Config, routes *authhttp.Config) { routes.Passwords, routes.CheckPassword = nil, checkAnn })
	r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/account", strings.NewReader("do=password&currentPassword=a&password=a+long+new+one"))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	for _, c := range record(f.handler, http.MethodPost, "/signin", "email=ann&password=+right+").Result().Cookies() {
		r.AddCookie(c)
	}
	w := httptest.NewRecorder()
	f.handler.ServeHTTP(w, r)
	assert.Contains(t, w.Body.String(), "no such form")
}
