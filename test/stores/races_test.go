package stores

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
)

// signInRaces runs a login on one process against a change on another: each in
// full before every store call of the other, and then both freely.
func signInRaces(t *testing.T, b *backend) {
	ctx := t.Context()
	var hostBans sync.Map
	hook := func(_ client, c *auth.Config) {
		c.ClaimsHook = func(_ context.Context, s auth.Session, _ *auth.Claims) error {
			if _, banned := hostBans.Load(s.UserID); banned {
				return auth.ErrForbidden
			}
			return nil
		}
	}
	signing, changing := b.process(t, hook), b.process(t, hook)
	users := 0
	for name, c := range map[string]struct {
		change   func(userID string) error
		refusal  error // that the login may get, besides its session having ended
		survives bool  // a session may, without the role
	}{
		"Ban": {refusal: auth.ErrAccountDisabled, change: func(id string) error {
			_, err := changing.UpdateUser(ctx, id, func(u *auth.User) error { u.Disabled = true; return nil })
			return err
		}},
		"HostsBanAndRevokeAll": {refusal: auth.ErrForbidden, change: func(id string) error {
			hostBans.Store(id, true)
			return changing.RevokeAll(ctx, id)
		}},
		"NewPassword": {refusal: auth.ErrInvalidCredentials, change: func(id string) error {
			return changing.passwords.Set(ctx, id, "quite another passphrase")
		}},
		"Demotion": {survives: true, change: func(id string) error { return changing.SetRoles(ctx, id) }},
	} {
		race := func(t *testing.T, run func(login, change func())) {
			users++
			email := fmt.Sprintf("user%d@example.com", users)
			id := changing.register(t, email).UserID
			require.NoError(t, changing.SetRoles(ctx, id, "admin"))
			var tokens auth.Tokens
			var refused error
			run(func() { tokens, refused = signing.passwords.SignIn(ctx, email, passphrase, auth.Device{}) },
				func() { assert.NoError(t, c.change(id)) })

			if c.survives {
				require.NoError(t, refused)
				who, err := changing.Verify(ctx, tokens.AccessToken)
				require.NoError(t, err)
				assert.Empty(t, who.Roles)
				return
			}
			if refused == nil {
				_, err := changing.Verify(ctx, tokens.AccessToken)
				assert.ErrorIs(t, err, auth.ErrSessionEnded)
				_, err = signing.Refresh(ctx, tokens.RefreshToken)
				assert.ErrorIs(t, err, auth.ErrInvalidRefreshToken)
			} else if !errors.Is(refused, auth.ErrSessionEnded) {
				assert.ErrorIs(t, refused, c.refusal)
			}
			left, err := signing.Sessions(ctx, id)
			require.NoError(t, err)
			assert.Empty(t, left)
		}
		t.Run(name, func(t *testing.T) {
			for n, more := 1, true; more; n++ {
				race(t, func(login, change func()) { more = signing.interrupt(n, login, change) })
				require.True(t, more || n > 3, "the login was interrupted")
			}
			for n, more := 1, true; more; n++ {
				race(t, func(login, change func()) { more = changing.interrupt(n, change, login) })
			}
			for range 5 {
				race(t, func(login, change func()) {
					var wg sync.WaitGroup
					wg.Go(login)
					wg.Go(change)
					wg.Wait()
				})
			}
		})
	}
}

// interrupt runs own, and other just before own's nth store call. If there is no
// such call, it runs other afterwards and returns false.
func (p *process) interrupt(n int, own, other func()) bool {
	var calls atomic.Int64
	p.calls.Before(func(_ context.Context, method string) error {
		if method != "ReadChanges" && calls.Add(1) == int64(n) {
			other()
		}
		return nil
	})
	own()
	p.calls.Before(nil)
	if calls.Load() < int64(n) {
		other()
		return false
	}
	return true
}
