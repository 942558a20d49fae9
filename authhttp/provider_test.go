package authhttp_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
)

const verifier = "a-verifier-of-the-app-with-at-least-43-characters"

// echo signs in whoever the login hint names, and the holder of one ticket.
type echo struct{}

func (echo) Name() string { return "echo" }

func (echo) AuthURL(_ context.Context, r auth.ProviderRequest) (string, error) {
	return r.CallbackURL + "?state=" + r.State, nil
}

func (echo) Identify(_ context.Context, r auth.ProviderRequest, _ url.Values) (auth.Identity, error) {
	return auth.Identity{Subject: r.LoginHint}, nil
}

func (echo) Refresh(context.Context, *oauth2.Token) (*oauth2.Token, error) {
	return nil, auth.ErrNoProviderToken
}

func (echo) VerifyTicket(_ context.Context, ticket string) (auth.Identity, error) {
	if ticket != "0a" {
		return auth.Identity{}, auth.ErrInvalidCredentials
	}
	return auth.Identity{Provider: "steam", Subject: "7"}, nil
}

func withEcho(c *auth.Config, h *authhttp.Config) {
	c.Providers, c.RedirectURIs, h.Steam = []auth.Provider{echo{}}, []string{"app://done"}, echo{}
}

func loginPath(more string) string {
	return "/login/echo?redirect_uri=app://done&state=s&login_hint=ann&code_challenge=" + auth.PKCEChallenge(verifier) + more
}

// trip goes through the provider, and returns the body that spends the code.
func (f *fixture) trip(more string) string {
	began := record(f.handler, http.MethodGet, loginPath(more), "")
	require.Equal(f.t, http.StatusFound, began.Code, began.Body)
	var w *httptest.ResponseRecorder
	for _, method := range []string{http.MethodHead, http.MethodGet} { // the HEAD must spend nothing
		r := httptest.NewRequest(method, began.Header().Get("Location"), nil)
		r.AddCookie(began.Result().Cookies()[0])
		w = httptest.NewRecorder()
		f.handler.ServeHTTP(w, r)
	}
	to, err := w.Result().Location()
	require.NoError(f.t, err, w.Body)
	require.Equal(f.t, "s", to.Query().Get("state"))
	return `{"code":"` + to.Query().Get("code") + `","codeVerifier":"` + verifier + `"}`
}

func TestProviderLogin_EndsInTokens(t *testing.T) {
	f := start(t, withEcho)
	body := f.trip("&code_challenge_method=S256")
	p := pairOf(f.expect(200, "POST /exchange", "", body))
	f.refused(400, "invalid_code", "POST /exchange", "", body)
	assert.JSONEq(t, `{"identities":[{"provider":"echo","subject":"ann","email":"","name":"","linkedAt":"2030-01-02T03:04:05Z"}]}`,
		f.expect(200, "GET /identities", p.access, "").Body)
	f.refused(409, "last_way_in", "DELETE /identities/echo", p.access, "")
}

func TestProviderLogin_BadRequestsStartNothing(t *testing.T) {
	f := start(t, withEcho)
	for _, more := range []string{"&redirect_uri=app://other", "&code_challenge_method=plain", "&link=perhaps", "&x=%zz"} {
		f.refused(400, "invalid_request", "GET "+loginPath(more), "", "")
	}
	f.expect(405, "HEAD "+loginPath(""), "", "")
	f.refused(400, "invalid_code", "GET /callback/echo?state=x", "", "")
	f.refused(400, "invalid_request", "POST /exchange", "", `{"code":"x"}`)
	assert.Zero(t, f.store.Calls("CreateTicket"))
	assert.Equal(t, http.StatusSeeOther, record(f.handler, http.MethodPost, "/callback/echo", "").Code)
}

func TestIdentities_LinkAndUnlink(t *testing.T) {
	f := start(t, withEcho)
	p, other, hosts := f.register(ann), f.register(bob), f.signIn(auth.Login{UserID: "42"})
	body := f.trip("&link=true")
	f.refused(401, "unauthenticated", "POST /identities", "", body)
	assert.Contains(t, f.expect(200, "POST /identities", p.access, body).Body, `"echo"`)
	f.refused(409, "conflict", "POST /identities", other.access, f.trip("&link=true"))
	f.refused(403, "forbidden", "POST /identities", hosts.access, f.trip("&link=true"))
	f.refused(404, "not_found", "DELETE /identities/echo", other.access, "")
	f.expect(204, "DELETE /identities/echo", p.access, "")
	for _, who := range []pair{p, hosts} {
		assert.JSONEq(t, `{"identities":[]}`, f.expect(200, "GET /identities", who.access, "").Body)
	}
}

func TestSteam_SignsInWithAGoodTicket(t *testing.T) {
	start(t).refused(404, "not_found", "POST /steam", "", `{"ticket":"0a"}`)
	f := start(t, withEcho)
	f.refused(401, "invalid_credentials", "POST /steam", "", `{"ticket":"0b"}`)
	f.live(pairOf(f.expect(200, "POST /steam", "", `{"ticket":" 0a\n"}`)))
}

func TestSteam_LinksWithATicket(t *testing.T) {
	f := start(t, withEcho)
	u, err := f.auth.CreateUser(t.Context(), auth.User{Username: "ann"})
	require.NoError(t, err)
	tokens, err := f.auth.SignIn(t.Context(), auth.Login{UserID: u.ID})
	require.NoError(t, err)
	f.refused(401, "invalid_credentials", "POST /identities", tokens.AccessToken, `{"steamTicket":"0b"}`)
	f.expect(200, "POST /identities", tokens.AccessToken, `{"steamTicket":"0a"}`)
	linked, err := f.auth.Identities(t.Context(), tokens.UserID)
	require.NoError(t, err)
	assert.Len(t, linked, 1)
}
