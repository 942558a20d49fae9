package auth_test

import (
	"log/slog"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/faultstore"
	"github.com/auth/auth/internal/testclock"
	"github.com/auth/auth/memstore"
)

const (
	envBaseURL = "https://example.com/auth"
	envSecret  = "a secret for tests, of 32 bytes or more"

	flushEvent auth.EventType = "test.flush"
)

// env is one process: an Auth with its own faults and events.
type env struct {
	*auth.Auth
	t      testing.TB
	config auth.Config
	clock  *testclock.Clock  // shared with peers
	mem    auth.Store        // shared with peers, and without faults
	store  *faultstore.Store // this process's way to mem

	mu      sync.Mutex
	seen    []auth.Event
	flushed chan struct{}
}

func newEnv(t testing.TB, options ...func(*auth.Config)) *env {
	t.Helper()
	clock := testclock.New()
	first := &env{t: t, clock: clock, mem: memstore.New(), config: auth.Config{
		BaseURL: envBaseURL, Secret: []byte(envSecret), Now: clock.Now, Logger: slog.New(slog.DiscardHandler),
	}}
	return first.peer(options...)
}

// peer starts another process with e's data, clock and configuration.
func (e *env) peer(options ...func(*auth.Config)) *env {
	e.t.Helper()
	p := &env{t: e.t, config: e.config, clock: e.clock, mem: e.mem, store: faultstore.New(e.mem), flushed: make(chan struct{}, 1)}
	p.config.Store = p.store
	for _, option := range options {
		option(&p.config)
	}
	var err error
	p.Auth, err = auth.New(p.config)
	require.NoError(e.t, err)
	e.t.Cleanup(func() { require.NoError(e.t, p.Close()) })
	p.Subscribe(func(event auth.Event) {
		if event.Type == flushEvent {
			p.flushed <- struct{}{}
			return
		}
		p.mu.Lock()
		defer p.mu.Unlock()
		p.seen = append(p.seen, event)
	})
	return p
}

// events returns all of this process's events so far, or those of some types.
// It sends a marker through the queue, which other subscribers see too.
func (e *env) events(types ...auth.EventType) []auth.Event {
	e.t.Helper()
	core.Of(e.Auth).Emit(e.t.Context(), auth.Event{Type: flushEvent})
	select {
	case <-e.flushed:
	case <-time.After(30 * time.Second):
		e.t.Fatal("events are not being delivered")
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(e.seen), func(event auth.Event) bool {
		return len(types) > 0 && !slices.Contains(types, event.Type)
	})
}

func (e *env) signIn(userID string, roles ...string) auth.Tokens {
	e.t.Helper()
	tokens, err := e.SignIn(e.t.Context(), auth.Login{UserID: userID, Claims: auth.Claims{Roles: roles}})
	require.NoError(e.t, err)
	return tokens
}

func (e *env) refresh(old auth.Tokens) auth.Tokens {
	e.t.Helper()
	tokens, err := e.Refresh(e.t.Context(), old.RefreshToken)
	require.NoError(e.t, err)
	return tokens
}

func (e *env) principal(tokens auth.Tokens) auth.Principal {
	e.t.Helper()
	p, err := e.Verify(e.t.Context(), tokens.AccessToken)
	require.NoError(e.t, err)
	return p
}

// requireEnded checks that neither token of a session works.
func (e *env) requireEnded(tokens auth.Tokens) {
	e.t.Helper()
	_, err := e.Verify(e.t.Context(), tokens.AccessToken)
	require.ErrorIs(e.t, err, auth.ErrSessionEnded)
	_, err = e.Refresh(e.t.Context(), tokens.RefreshToken)
	require.ErrorIs(e.t, err, auth.ErrInvalidRefreshToken)
}

func (e *env) createUser(u auth.User) auth.User {
	e.t.Helper()
	u, err := e.CreateUser(e.t.Context(), u)
	require.NoError(e.t, err)
	return u
}
