package authtest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/redirect"
)

// Tokens starts a session with [auth.Auth.SignIn]. The user need not have an account;
// if there is one, the roles add to its own, and its second factor counts as given.
// A refusal, as for a disabled user, ends the test.
func (e *Env) Tokens(userID string, roles ...string) auth.Tokens {
	e.t.Helper()
	ctx := context.Background() // the test's own has ended by the time of its cleanups
	login := auth.Login{UserID: userID, Claims: auth.Claims{Roles: roles}}
	tokens, err := e.Auth.SignIn(ctx, login)
	if errors.Is(err, auth.ErrTwoFactorRequired) {
		login.AMR = []string{"mfa"}
		tokens, err = e.Auth.SignIn(ctx, login)
	}
	if err != nil {
		e.t.Fatalf("authtest: signing in as %q: %v", userID, err)
	}
	return tokens
}

// Request is [httptest.NewRequest] with the bearer token of a new session from [Env.Tokens].
func (e *Env) Request(method, target string, body io.Reader, userID string, roles ...string) *http.Request {
	e.t.Helper()
	r := httptest.NewRequestWithContext(context.Background(), method, target, body)
	r.Header.Set("Authorization", "Bearer "+e.Tokens(userID, roles...).AccessToken)
	return r
}

// Cookies returns the cookies of a new session from [Env.Tokens].
func (e *Env) Cookies(userID string, roles ...string) []*http.Cookie {
	e.t.Helper()
	w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(context.Background(), http.MethodGet, "/", nil)
	if err := e.Auth.SetCookies(w, r, e.Tokens(userID, roles...)); err != nil {
		e.t.Fatalf("authtest: making cookies for %q: %v", userID, err)
	}
	return (&http.Response{Header: w.Header()}).Cookies()
}

// Client returns a client with a new session from [Env.Tokens], for a server such as
// [httptest.NewServer]. It refreshes when the clock has passed the access token's life.
// Once the session has ended it keeps sending the last token, so the test sees the 401.
// It refuses every request that is not for loopback, also after a redirect.
func (e *Env) Client(userID string, roles ...string) *http.Client {
	e.t.Helper()
	base := &http.Transport{DialContext: dialLoopback} // and no proxy
	e.t.Cleanup(base.CloseIdleConnections)
	return &http.Client{Transport: &bearer{env: e, base: base, tokens: e.Tokens(userID, roles...)}}
}

// dialLoopback keeps a name such as app.localhost from DNS, which could answer anything.
func dialLoopback(ctx context.Context, network, address string) (net.Conn, error) {
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	if net.ParseIP(host) == nil {
		host = "localhost"
	}
	return new(net.Dialer).DialContext(ctx, network, net.JoinHostPort(host, port))
}

type bearer struct {
	env  *Env
	base http.RoundTripper

	mu     sync.Mutex
	tokens auth.Tokens
}

func (b *bearer) RoundTrip(r *http.Request) (*http.Response, error) {
	token, err := b.tokenFor(r)
	if err != nil {
		if r.Body != nil {
			_ = r.Body.Close()
		}
		return nil, err
	}
	r = r.Clone(r.Context())
	r.Header.Set("Authorization", "Bearer "+token)
	return b.base.RoundTrip(r)
}

func (b *bearer) tokenFor(r *http.Request) (string, error) {
	if !redirect.IsLoopback(r.URL.Hostname()) {
		return "", fmt.Errorf("authtest: the client calls only loopback, and %q is not; use httptest.NewServer", r.URL.Hostname())
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.env.Now().Before(b.tokens.ExpiresAt) {
		switch fresh, err := b.env.Auth.Refresh(context.WithoutCancel(r.Context()), b.tokens.RefreshToken); {
		case err == nil:
			b.tokens = fresh
		case !errors.Is(err, auth.ErrInvalidRefreshToken):
			return "", fmt.Errorf("authtest: refreshing: %w", err)
		}
	}
	return b.tokens.AccessToken, nil
}
