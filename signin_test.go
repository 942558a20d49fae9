package auth_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/faultstore"
)

func disableUser(e *env, id string) error {
	_, err := e.UpdateUser(e.t.Context(), id, func(u *auth.User) error {
		u.Disabled = true
		return nil
	})
	return err
}

func TestSignIn_RefusesBadInputBeforeTheStore(t *testing.T) {
	e := newEnv(t)
	for cause, l := range map[string]auth.Login{
		"empty":    {},
		"too long": {UserID: strings.Repeat("x", 256)},
		"control":  {UserID: "a\nb"},
		"method":   {UserID: "ann", Method: "\xff"},
		"scope":    {UserID: "ann", Scopes: []string{"read write"}},
		"reserved": {UserID: "ann", Claims: auth.Claims{Extra: auth.Extra{"Sub": "bob"}}},
		"JSON":     {UserID: "ann", Claims: auth.Claims{Extra: auth.Extra{"f": func() {}}}},
		"limit":    {UserID: "ann", Claims: auth.Claims{Name: strings.Repeat("x", 11<<10)}},
	} {
		_, err := e.SignIn(t.Context(), l)
		require.ErrorIs(t, err, auth.ErrInvalidInput)
		require.ErrorContains(t, err, cause)
	}
	assert.Empty(t, e.store.Counts())
}

func TestSignIn_AddsTheLoginsClaimsToTheAccounts(t *testing.T) {
	e := newEnv(t)
	e.createUser(auth.User{ID: "ann", Email: "ann@example.com", EmailVerified: true, Roles: []string{"staff"}})
	tokens := e.signIn("ann", "staff", "beta")
	p := e.principal(tokens)
	assert.Equal(t, []string{"staff", "beta"}, p.Roles)
	assert.True(t, p.EmailVerified)
	assert.Equal(t, []auth.Event{{
		Type: auth.EventLoginSucceeded, Time: e.clock.Now(), UserID: "ann", SessionID: tokens.SessionID, Method: "host",
	}}, e.events(auth.EventLoginSucceeded))
}

func TestSignIn_TokensDoNotPrint(t *testing.T) {
	tokens := newEnv(t).signIn("ann")
	var out strings.Builder
	fmt.Fprintf(&out, "%v %+v %#v", tokens, &tokens, tokens)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("signed in", "tokens", tokens)
	assert.NotContains(t, out.String(), tokens.AccessToken)
	assert.NotContains(t, out.String(), tokens.RefreshToken)
}

func TestSignIn_FailureHalfWayLeavesNoSession(t *testing.T) {
	table := &hostTable{err: errors.New("down")}
	e := newEnv(t, table.asHook)
	_, err := e.SignIn(t.Context(), auth.Login{UserID: "ann"})
	requireOutage(t, err)
	assert.Empty(t, e.sessionsOf("ann"))
	assert.Empty(t, e.events())
}

// interleave runs slow once for each store call that it makes, with all of quick
// just after that call, and then check. The two run on different processes.
func interleave(t *testing.T, setUp func() *env, slow, quick, check func(*env)) {
	for at := 1; ; at++ {
		e, calls := setUp(), 0
		other := e.peer()
		e.store.After(func(context.Context, string) error {
			if calls++; calls == at {
				quick(other)
			}
			return nil
		})
		slow(e)
		e.store.After(nil)
		if calls < at {
			require.Greater(t, at, 2)
			return
		}
		check(other)
	}
}

func TestSignIn_RacingAChangeLeavesNoOldRights(t *testing.T) {
	for name, change := range map[string]func(*env) error{
		"ban":      func(e *env) error { return disableUser(e, "ann") },
		"deletion": func(e *env) error { return e.DeleteUser(t.Context(), "ann") },
		"demotion": func(e *env) error { return e.SetRoles(t.Context(), "ann") },
	} {
		t.Run(name, func(t *testing.T) {
			setUp := func() *env {
				e := newEnv(t)
				e.createUser(auth.User{ID: "ann", Roles: []string{"admin"}})
				return e
			}
			signIn := func(e *env) {
				_, err := e.SignIn(t.Context(), auth.Login{UserID: "ann"})
				require.NotErrorIs(t, err, auth.ErrUnavailable)
			}
			apply := func(e *env) { require.NoError(t, change(e)) }
			check := func(e *env) {
				for _, s := range e.sessionsOf("ann") {
					assert.Empty(t, s.Claims.Roles)
				}
				if name == "ban" {
					assert.Empty(t, e.sessionsOf("ann"))
				}
				u, _ := e.User(t.Context(), "ann")
				if name != "ban" {
					assert.Empty(t, u.Roles)
				}
			}
			interleave(t, setUp, signIn, apply, check)
			interleave(t, setUp, apply, signIn, check)
		})
	}
}

func TestSignIn_RacingTheHostsOwnChangeLeavesNoOldRights(t *testing.T) {
	table := &hostTable{}
	e := newEnv(t, table.asHook)
	*table = hostTable{roles: []string{"admin"}, afterRead: func() {
		table.roles = nil
		require.NoError(t, e.SetRoles(t.Context(), "42"))
	}}
	assert.Empty(t, e.principal(e.signIn("42")).Roles)

	for _, roles := range [][]string{nil, {"admin"}} {
		*table = hostTable{roles: roles, afterRead: func() {
			table.err = auth.ErrForbidden
			require.NoError(t, e.RevokeAll(t.Context(), "42"))
		}}
		_, err := e.SignIn(t.Context(), auth.Login{UserID: "42"})
		require.NotErrorIs(t, err, auth.ErrUnavailable)
		assert.Empty(t, e.sessionsOf("42"))
	}
}

func TestSignIn_SucceedsThoughTheLastLoginIsNotRecorded(t *testing.T) {
	e := newEnv(t)
	e.createUser(auth.User{ID: "ann"})
	e.store.Before(faultstore.Fail("UpdateUser"))
	assert.Equal(t, "ann", e.principal(e.signIn("ann")).UserID)
}

func TestHooks_HaveADeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hang := func(ctx context.Context) error {
			select {
			case <-ctx.Done():
				return ctx.Err()
			case <-time.After(11 * time.Second):
				return nil
			}
		}
		e, ctx := newEnv(t), t.Context()
		tokens := e.signIn("ann")
		stuck := e.peer(func(c *auth.Config) {
			c.ClaimsHook = func(ctx context.Context, _ auth.Session, _ *auth.Claims) error { return hang(ctx) }
			c.SignUpHook = func(ctx context.Context, _ auth.Identity, _ *auth.User) error { return hang(ctx) }
		})
		_, err := stuck.SignIn(ctx, auth.Login{UserID: "ann"})
		requireOutage(t, err)
		_, err = stuck.SignInIdentity(ctx, annAt("one"), auth.Device{})
		requireOutage(t, err)
		assert.Zero(t, stuck.store.Calls("CreateUser"))
		_, err = stuck.Refresh(ctx, tokens.RefreshToken)
		requireOutage(t, err)
		e.refresh(tokens)
	})
}
