package auth_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
)

func TestSetRolesAndSetClaim_ReachLiveSessions(t *testing.T) {
	for _, id := range []string{"library", "host"} {
		t.Run(id, func(t *testing.T) {
			e, ctx := newEnv(t), t.Context()
			e.createUser(auth.User{ID: "library", Roles: []string{"staff"}})
			a, b, bob := e.signIn(id, "admin"), e.signIn(id), e.signIn("bob", "admin")
			claims := func(tokens auth.Tokens) (c map[string]any) {
				require.NoError(t, e.principal(tokens).Decode(&c))
				return c
			}
			claims(a)
			require.NoError(t, e.SetRoles(ctx, id, "guest"))
			require.NoError(t, e.SetClaim(ctx, id, "tier", "gold"))
			require.ErrorIs(t, e.SetRoles(ctx, id, ""), auth.ErrInvalidInput)
			require.ErrorIs(t, e.SetClaim(ctx, id, "sub", "bob"), auth.ErrInvalidInput)
			want := map[string]any{"roles": []any{"guest"}, "tier": "gold"}
			assert.Equal(t, want, claims(a))
			assert.Equal(t, want, claims(e.refresh(b)))
			assert.Len(t, e.events(auth.EventSessionUpdated), 4)
			if id == "library" {
				assert.Equal(t, want, claims(e.signIn(id)))
			}
			require.NoError(t, e.SetRoles(ctx, id))
			require.NoError(t, e.SetClaim(ctx, id, "tier", nil))
			assert.Empty(t, claims(a))
			assert.Equal(t, []string{"admin"}, e.principal(bob).Roles)
		})
	}
}

func TestSetRoles_OfTwoRacersSessionAndAccountAgree(t *testing.T) {
	set := func(role string) func(*env) {
		return func(e *env) { require.NoError(t, e.SetRoles(t.Context(), "ann", role)) }
	}
	interleave(t, func() *env {
		e := newEnv(t)
		e.createUser(auth.User{ID: "ann", Roles: []string{"guest"}})
		e.signIn("ann")
		return e
	}, set("admin"), set("guest"), func(e *env) {
		u, err := e.User(t.Context(), "ann")
		require.NoError(t, err)
		assert.Equal(t, u.Roles, e.sessionsOf("ann")[0].Claims.Roles)
	})
}

func TestSetRoles_ReportsAHooksOutageAndObeysItsRefusal(t *testing.T) {
	table := &hostTable{}
	e := newEnv(t, table.asHook)
	tokens := e.signIn("ann")
	table.err = errors.New("down")
	requireOutage(t, e.SetRoles(t.Context(), "ann", "guest"))
	e.principal(tokens)
	table.err = auth.ErrForbidden
	require.NoError(t, e.SetRoles(t.Context(), "ann", "guest"))
	e.requireEnded(tokens)
}

func TestSetRoles_DoesNotWaitForeverForTheHook(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEnv(t)
		e.signIn("ann")
		stuck := e.peer(func(c *auth.Config) {
			c.ClaimsHook = func(ctx context.Context, _ auth.Session, _ *auth.Claims) error {
				select {
				case <-ctx.Done():
					return ctx.Err()
				case <-time.After(time.Hour):
					return nil
				}
			}
		})
		requireOutage(t, stuck.SetRoles(t.Context(), "ann"))
	})
}

func TestSetClaim_SessionThatCannotHoldItKeepsNoOldRights(t *testing.T) {
	e, big := newEnv(t), strings.Repeat("x", 6<<10)
	e.createUser(auth.User{ID: "ann", Roles: []string{"admin"}})
	signInBig := func(id string) auth.Tokens {
		tokens, err := e.SignIn(t.Context(), auth.Login{UserID: id, Claims: auth.Claims{Extra: auth.Extra{"a": big}}})
		require.NoError(t, err)
		return tokens
	}
	full, small := signInBig("ann"), e.signIn("ann")
	require.NoError(t, e.SetClaim(t.Context(), "ann", "b", big))
	e.requireEnded(full)
	e.principal(small)

	// With no account, nothing has changed that the session must follow.
	hosts := signInBig("42")
	require.ErrorIs(t, e.SetClaim(t.Context(), "42", "b", big), auth.ErrInvalidInput)
	e.principal(hosts)
}
