package auth_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/faultstore"
)

func startWatch(e *env, tokens auth.Tokens) (context.Context, context.CancelFunc) {
	e.t.Helper()
	watch, stop, err := e.Watch(e.t.Context(), tokens.UserID, tokens.SessionID)
	require.NoError(e.t, err)
	return watch, stop
}

func causeAfter(watch context.Context, d time.Duration) error {
	time.Sleep(d)
	synctest.Wait()
	return context.Cause(watch)
}

func TestWatch_EndsWithItsSessionAlone(t *testing.T) {
	for name, log := range map[string]faultstore.Hook{
		"healthy log": nil, "unreadable log": faultstore.Fail("ReadChanges"), "hung log": hangOn("ReadChanges"),
	} {
		t.Run(name, func(t *testing.T) {
			// The revocation falls at each point between two polls.
			for wait := time.Duration(0); wait < 3*time.Second; wait += 70 * time.Millisecond {
				synctest.Test(t, func(t *testing.T) {
					e := newEnv(t)
					other, tokens := e.peer(), e.signIn("42")
					other.principal(tokens)
					time.Sleep(150 * time.Millisecond) // watches and polls need not be in step
					local, _ := startWatch(e, tokens)
					remote, _ := startWatch(other, tokens)
					sibling, _ := startWatch(other, e.signIn("42"))
					require.NoError(t, e.SetRoles(t.Context(), "42", "reader"))
					require.NoError(t, causeAfter(remote, 4860*time.Millisecond)) // just after a poll
					other.store.Before(log)
					time.Sleep(wait)

					require.NoError(t, e.Revoke(t.Context(), "42", tokens.SessionID))
					require.ErrorIs(t, causeAfter(local, 0), auth.ErrSessionEnded)
					require.ErrorIs(t, causeAfter(remote, defaultBound), auth.ErrSessionEnded, wait)
					require.NoError(t, causeAfter(sibling, 5*time.Second))

					_, _, err := other.Watch(t.Context(), "42", tokens.SessionID)
					require.ErrorIs(t, err, auth.ErrSessionEnded)
				})
			}
		})
	}
}

func TestWatch_EndsAtExpiryUnlessRefreshed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEnv(t, runningClock, func(c *auth.Config) { c.AccessTTL, c.IdleTTL = 10*time.Second, 100*time.Second })
		tokens := e.signIn("42")
		watch, _ := startWatch(e.peer(), tokens)
		time.Sleep(90 * time.Second)
		e.refresh(tokens)
		assert.NoError(t, causeAfter(watch, 99*time.Second))
		assert.ErrorIs(t, causeAfter(watch, time.Second+defaultBound), auth.ErrSessionEnded)
	})
}

func TestWatch_OutlastsAShortOutageButNotALongOne(t *testing.T) {
	for _, fault := range []faultstore.Hook{hangOn(""), func(context.Context, string) error { return faultstore.ErrDown }} {
		synctest.Test(t, func(t *testing.T) {
			e := newEnv(t, runningClock)
			watch, _ := startWatch(e, e.signIn("42"))
			e.store.Before(fault)
			assert.NoError(t, causeAfter(watch, 50*time.Second))
			e.store.Before(nil)
			assert.NoError(t, causeAfter(watch, 2*time.Minute))
			e.store.Before(fault)
			assert.NoError(t, causeAfter(watch, 50*time.Second))
			assert.ErrorIs(t, causeAfter(watch, 20*time.Second), auth.ErrUnavailable)
		})
	}
}

func TestWatch_EndsWithStopAndClose(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEnv(t)
		tokens := e.signIn("42")
		stopped, stop := startWatch(e, tokens)
		stop()
		assert.ErrorIs(t, causeAfter(stopped, 5*time.Second), context.Canceled)

		open, _ := startWatch(e, tokens)
		require.NoError(t, e.Close())
		assert.ErrorIs(t, context.Cause(open), auth.ErrUnavailable)
		late, _ := startWatch(e, tokens)
		assert.ErrorIs(t, context.Cause(late), auth.ErrUnavailable)
	})
}
