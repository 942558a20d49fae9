package authtest_test

import (
	"crypto/rand"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"

	"github.com/auth/auth"
	"github.com/auth/auth/authtest"
)

const callback = "http://127.0.0.1:8080/auth/callback/demo"

func newProvider(t *testing.T) *authtest.Provider {
	p, err := authtest.NewProvider(authtest.ProviderConfig{})
	require.NoError(t, err)
	return p
}

func begin(t *testing.T, p auth.Provider) (auth.ProviderRequest, string) {
	r := auth.ProviderRequest{CallbackURL: callback, State: rand.Text(), Nonce: rand.Text(), Verifier: rand.Text()}
	location, err := p.AuthURL(t.Context(), r)
	require.NoError(t, err)
	return r, location
}

func send(p http.Handler, method, page, form string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(method, page, strings.NewReader(form))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	p.ServeHTTP(w, r)
	return w
}

func identify(t *testing.T, p auth.Provider, r auth.ProviderRequest, location string) (auth.Identity, error) {
	target, query, _ := strings.Cut(location, "?")
	require.Equal(t, callback, target)
	params, err := url.ParseQuery(query)
	require.NoError(t, err)
	return p.Identify(t.Context(), r, params)
}

func TestProvider_PageSignsInWhoeverIsTyped(t *testing.T) {
	p := newProvider(t)
	r, page := begin(t, p)
	assert.Contains(t, send(p, "GET", page, "").Body.String(), "This is a demo")

	again := send(p, "POST", page, `name="><b>&email=nonsense`)
	assert.Equal(t, 400, again.Code)
	assert.Contains(t, again.Body.String(), `value="&#34;&gt;&lt;b&gt;"`)

	location := send(p, "POST", page, "name=You&email=+You@example.com&redirect_uri=https://example.com").Header().Get("Location")
	assert.Equal(t, 400, send(p, "POST", page, "email=other@example.com").Code, "answered already")
	assert.Contains(t, location, "state="+r.State)
	id, err := identify(t, p, r, location)
	require.NoError(t, err)
	assert.Equal(t, []any{"you@example.com", "You", true}, []any{id.Subject, id.Name, id.EmailVerified})
}

func TestProvider_PageRefusesBadRequests(t *testing.T) {
	p := newProvider(t)
	_, page := begin(t, p)
	const form = "email=you@example.com"
	bare, _, _ := strings.Cut(page, "?")
	assert.Equal(t, 400, send(p, "POST", bare, form).Code)
	assert.Equal(t, 400, send(p, "POST", page+"x", form).Code)
	assert.Equal(t, 400, send(p, "POST", page, form+"&name="+strings.Repeat("x", 9000)).Code)
	assert.Equal(t, 403, send(p, "POST", strings.Replace(page, "127.0.0.1", "example.com", 1), form).Code)
	assert.Equal(t, 303, send(p, "POST", page, form).Code, "nothing was lost")
}

func TestProvider_CancelIsAccessDenied(t *testing.T) {
	p := newProvider(t)
	p.CancelNext()
	r, location := begin(t, p)
	_, err := identify(t, p, r, location)
	require.ErrorIs(t, err, auth.ErrAccessDenied)

	r, page := begin(t, p)
	_, err = identify(t, p, r, send(p, "POST", page, "cancel=").Header().Get("Location"))
	require.ErrorIs(t, err, auth.ErrAccessDenied)
}

func TestProvider_CodeWorksOnceForItsOwnRequest(t *testing.T) {
	p := newProvider(t)
	p.ApproveNext(auth.Identity{Subject: "42"})
	r, location := begin(t, p)
	other, _ := begin(t, p)

	_, err := identify(t, p, other, location)
	require.ErrorIs(t, err, auth.ErrProvider, "another request's code")
	_, err = identify(t, p, other, callback)
	require.ErrorIs(t, err, auth.ErrProvider, "no code")
	_, err = identify(t, p, r, callback+"?code=wrong")
	require.ErrorIs(t, err, auth.ErrProvider, "a wrong code")
	id, err := identify(t, p, r, location)
	require.NoError(t, err)
	assert.Equal(t, "42", id.Subject)
	_, err = identify(t, p, r, location)
	require.ErrorIs(t, err, auth.ErrProvider, "a used code")
}

func TestProvider_WorksOnlyOnLoopback(t *testing.T) {
	p := newProvider(t)
	for _, uri := range []string{"https://example.com/cb", "http://127.0.0.1.example.com/cb", "http://localhost@example.com/", "http://0.0.0.0/", "/cb", "%"} {
		p.ApproveNext(auth.Identity{Subject: "42"})
		_, err := p.AuthURL(t.Context(), auth.ProviderRequest{CallbackURL: uri})
		require.ErrorIs(t, err, auth.ErrProvider, uri)
		require.ErrorContains(t, err, "loopback")
	}
}

func TestProvider_ForgetsTheOldestSignIn(t *testing.T) {
	p := newProvider(t)
	_, first := begin(t, p)
	_, second := begin(t, p)
	for range 1023 {
		begin(t, p)
	}
	assert.Equal(t, 400, send(p, "GET", first, "").Code)
	assert.Equal(t, 200, send(p, "GET", second, "").Code)
}

func TestProvider_RefreshNeedsARefreshToken(t *testing.T) {
	p := newProvider(t)
	fresh, err := p.Refresh(t.Context(), &oauth2.Token{AccessToken: "old", RefreshToken: "r"})
	require.NoError(t, err)
	assert.True(t, fresh.Valid())
	assert.NotEqual(t, "old", fresh.AccessToken)
	_, err = p.Refresh(t.Context(), &oauth2.Token{AccessToken: "old"})
	require.ErrorIs(t, err, auth.ErrNoProviderToken)
}

func TestNewProvider_TakesANameAndAPath(t *testing.T) {
	p, err := authtest.NewProvider(authtest.ProviderConfig{Name: "google", Path: "/fake"})
	require.NoError(t, err)
	_, page := begin(t, p)
	assert.Equal(t, "google", p.Name())
	assert.Contains(t, page, "http://127.0.0.1:8080/fake?")
	_, err = authtest.NewProvider(authtest.ProviderConfig{Path: "https://example.com/fake"})
	require.ErrorContains(t, err, "write a path")
}

func TestProvider_LoginHintMayChangeInStorage(t *testing.T) {
	p := newProvider(t)
	p.ApproveNext(auth.Identity{Subject: "1"})
	r := auth.ProviderRequest{CallbackURL: callback, State: rand.Text(), LoginHint: "caf\xe9"}
	location, err := p.AuthURL(t.Context(), r)
	require.NoError(t, err)
	r.LoginHint = "caf\ufffd" // as JSON keeps it
	_, err = identify(t, p, r, location)
	assert.NoError(t, err)
}
