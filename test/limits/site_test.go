package limits

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
	"github.com/auth/auth/authtest"
	"github.com/auth/auth/oauthserver"
	"github.com/auth/auth/passkey"
	"github.com/auth/auth/totp"
)

const (
	origin   = "https://example.com"
	callback = "http://127.0.0.1/callback"
	formType = "application/x-www-form-urlencoded"
)

// site has every route, no rate limits, and the signed-in user ann.
type site struct {
	*authtest.Env
	routes   http.Handler
	passkeys *passkey.Service
	tokens   auth.Tokens
	ann      auth.Principal
}

func newSite(t *testing.T) *site {
	s := &site{Env: authtest.New(t, func(c *auth.Config) {
		c.BaseURL, c.Limits.InsecureOff, c.TrustedProxies = origin+"/auth", true, []string{"10.0.0.0/8"}
	})}
	codes, err := totp.New(s.Auth, totp.Config{})
	require.NoError(t, err)
	s.passkeys, err = passkey.New(s.Auth, passkey.Config{})
	require.NoError(t, err)
	routes, err := authhttp.New(s.Auth, authhttp.Config{Passwords: s.Passwords, Email: s.Email, Steam: s.Steam, TOTP: codes, Passkeys: s.passkeys})
	require.NoError(t, err)
	server, err := oauthserver.New(s.Auth, oauthserver.Config{Clients: []oauthserver.Client{{ID: "app", FirstParty: true, RedirectURIs: []string{callback}}}})
	require.NoError(t, err)
	s.routes = server.Wrap(routes)

	_, err = s.Auth.CreateUser(t.Context(), auth.User{ID: "ann", Email: "ann@example.com"})
	require.NoError(t, err)
	s.tokens = s.Tokens("ann")
	s.ann, err = s.Auth.Verify(t.Context(), s.tokens.AccessToken)
	require.NoError(t, err)
	return s
}

var alert = regexp.MustCompile(`(?s)role="alert"[^>]*>(.*?)</`)

// send returns a refusal as an error, whether it comes as JSON, in a page or in a
// redirect. The headers are names and values in turn. The body has no declared length.
func (s *site) send(method, target string, body *counted, headers ...string) error {
	w, r := httptest.NewRecorder(), httptest.NewRequest(method, origin+"/auth/", nil)
	path, query, _ := strings.Cut(target, "?")
	r.URL.Path, r.URL.RawQuery = "/auth"+path, query
	if body != nil {
		r.Body, r.ContentLength = body, -1
	}
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	s.routes.ServeHTTP(w, r)
	if to, err := url.Parse(w.Header().Get("Location")); err == nil && to.Query().Has("error") {
		return errors.New(to.Query().Get("error_description"))
	}
	if w.Code < http.StatusBadRequest {
		return nil
	}
	if m := alert.FindSubmatch(w.Body.Bytes()); m != nil {
		return fmt.Errorf("%d %s", w.Code, m[1])
	}
	return fmt.Errorf("%d %s", w.Code, w.Body)
}
