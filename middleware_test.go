package auth_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
)

func sayUser(w http.ResponseWriter, r *http.Request) {
	who := "guest"
	if p, ok := auth.FromContext(r.Context()); ok {
		who = p.UserID
	}
	_, _ = io.WriteString(w, who)
}

func requestWith(authorization ...string) *http.Request {
	r := httptest.NewRequest(http.MethodGet, "/", nil)
	r.Header["Authorization"] = authorization
	return r
}

func passThrough(middleware func(http.Handler) http.Handler, authorization ...string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	middleware(http.HandlerFunc(sayUser)).ServeHTTP(w, requestWith(authorization...))
	return w
}

func richSignIn(e *env) auth.Tokens {
	e.t.Helper()
	tokens, err := e.SignIn(e.t.Context(), auth.Login{UserID: "42", Scopes: []string{"read", "write"}, Claims: auth.Claims{
		Email: "ann@example.com", Roles: []string{"editor", "staff"}, Extra: auth.Extra{"tier": "pro"},
	}})
	require.NoError(e.t, err)
	return tokens
}

func TestGuard_AnswersAsRFC6750Says(t *testing.T) {
	e := newEnv(t)
	old := "Bearer " + richSignIn(e).AccessToken
	e.clock.Advance(time.Hour)
	token := richSignIn(e).AccessToken
	good := "Bearer " + token
	type guard interface {
		Require(http.Handler) http.Handler
		Optional(http.Handler) http.Handler
		RequireRole(string, ...string) func(http.Handler) http.Handler
		RequireScope(string, ...string) func(http.Handler) http.Handler
	}
	const invalid = `Bearer error="invalid_token", error_description="The access token `
	for _, g := range []guard{e.Auth, auth.NewGuard(e.Issuer())} {
		for i, c := range []struct {
			reply           *httptest.ResponseRecorder
			status          int
			body, challenge string // the body, or a refusal's code
		}{
			{passThrough(g.Require, good), 200, "42", ""},
			{passThrough(g.Require, "bearer "+token), 200, "42", ""},
			{passThrough(g.Require, " BEARER   "+token+" "), 200, "42", ""},
			{passThrough(g.Require, "Bearer\t"+token), 200, "42", ""},
			{passThrough(g.Require), 401, "unauthenticated", "Bearer"},
			{passThrough(g.Require, "Bearer "), 401, "unauthenticated", "Bearer"},
			{passThrough(g.Require, "Bearer"+token), 401, "unauthenticated", "Bearer"},
			{passThrough(g.Require, "Digest "+token), 401, "unauthenticated", "Bearer"},
			{passThrough(g.Require, good+"x"), 401, "invalid_token", invalid + `is not valid"`},
			{passThrough(g.Require, old), 401, "token_expired", invalid + `has expired"`},
			{passThrough(g.Require, good, good), 400, "invalid_request", `Bearer error="invalid_request"`},
			{passThrough(g.Optional), 200, "guest", ""},
			{passThrough(g.Optional, good), 200, "42", ""},
			{passThrough(g.Optional, old), 401, "token_expired", invalid + `has expired"`},
			{passThrough(g.RequireRole("admin", "staff"), good), 200, "42", ""},
			{passThrough(g.RequireRole("admin", "Staff"), good), 403, "forbidden", ""},
			{passThrough(g.RequireRole(""), good), 403, "forbidden", ""},
			{passThrough(g.RequireRole("staff")), 401, "unauthenticated", "Bearer"},
			{passThrough(g.RequireScope("write", "read"), good), 200, "42", ""},
			{passThrough(g.RequireScope("read", "wri"), good), 403, "insufficient_scope", `Bearer error="insufficient_scope", scope="read wri"`},
			{passThrough(g.RequireScope(`a"b`), good), 403, "insufficient_scope", `Bearer error="insufficient_scope"`},
		} {
			name := fmt.Sprintf("%T, row %d", g, i)
			assert.Equal(t, c.status, c.reply.Code, name)
			assert.Equal(t, c.challenge, c.reply.Header().Get("WWW-Authenticate"), name)
			body := c.reply.Body.String()
			if c.status != http.StatusOK {
				var refusal struct{ Error, Message string }
				require.NoError(t, json.Unmarshal([]byte(body), &refusal), name)
				assert.NotEmpty(t, refusal.Message, name)
				body = refusal.Error
			}
			assert.Equal(t, c.body, body, name)
		}
	}
}

func TestRequire_PassesTheWriterAndContextUntouched(t *testing.T) {
	e := newEnv(t)
	w, r := httptest.NewRecorder(), requestWith("Bearer "+e.signIn("42").AccessToken).WithContext(t.Context())
	e.Require(http.HandlerFunc(func(inner http.ResponseWriter, r *http.Request) {
		assert.Same(t, w, inner)
		assert.Empty(t, inner.Header())
		assert.Equal(t, t.Context().Done(), r.Context().Done())
		inner.WriteHeader(http.StatusTeapot)
	})).ServeHTTP(w, r)
	assert.Equal(t, http.StatusTeapot, w.Code)
}

func TestPrincipal_OneRequestCannotAlterAnothers(t *testing.T) {
	e := newEnv(t)
	tokens := richSignIn(e)
	r := requestWith("Bearer " + tokens.AccessToken)
	checks := 0
	checkAndSpoil := func(p auth.Principal) {
		checks++
		_ = append(p.Roles, "admin")
		require.Equal(t, []string{"editor", "staff"}, p.Roles)
		require.Equal(t, []string{"read", "write"}, p.Scopes)
		p.Roles[0], p.Scopes[0] = "admin", "all"
	}
	for range 2 {
		e.Require(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			p, _ := auth.FromContext(r.Context())
			checkAndSpoil(p)
		})).ServeHTTP(httptest.NewRecorder(), r)
		checkAndSpoil(e.principal(tokens))
		p, err := e.Authenticate(r)
		require.NoError(t, err)
		checkAndSpoil(p)
	}
	assert.Equal(t, 6, checks)
}

func TestRequire_RepeatRequestIsCheap(t *testing.T) {
	e := newEnv(t, func(c *auth.Config) { c.RevocationBound = time.Minute })
	var seen auth.Principal
	next := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { seen, _ = auth.FromContext(r.Context()) })
	for name, c := range map[string]struct {
		handler http.Handler
		tokens  auth.Tokens
	}{
		"plain":  {e.Require(next), e.signIn("7")},
		"claims": {e.Require(next), richSignIn(e)},
		"role":   {e.RequireRole("admin", "staff")(next), richSignIn(e)},
		"scope":  {e.RequireScope("read", "write")(next), richSignIn(e)},
	} {
		w, r := httptest.NewRecorder(), requestWith("Bearer "+c.tokens.AccessToken)
		c.handler.ServeHTTP(w, r)
		e.store.ResetCounts()
		assert.LessOrEqual(t, testing.AllocsPerRun(200, func() { c.handler.ServeHTTP(w, r) }), 4.0, name)
		assert.Empty(t, e.store.Counts(), name)
		assert.Equal(t, c.tokens.SessionID, seen.SessionID, name)
	}
}

func TestWriteError_KeepsCausesPrivate(t *testing.T) {
	private := errors.New("password=hunter2")
	for _, c := range []struct {
		err        error
		status     int
		retryAfter string
	}{
		{private, 503, "1"},
		{fmt.Errorf("%w: %w", private, auth.ErrForbidden), 403, ""},
		{&auth.Error{Status: 429, Code: "slow_down", RetryAfter: 1500 * time.Millisecond, Cause: private}, 429, "2"},
		{&auth.Error{Code: "no_status"}, 403, ""},
	} {
		w := httptest.NewRecorder()
		auth.WriteError(w, c.err)
		assert.Equal(t, c.status, w.Code)
		assert.Equal(t, c.retryAfter, w.Header().Get("Retry-After"))
		assert.Equal(t, "no-store", w.Header().Get("Cache-Control"))
		assert.NotContains(t, w.Body.String(), "hunter2")
	}
}
