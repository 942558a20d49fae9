package auth_test

import (
	"context"
	"net/http"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/faultstore"
)

// These tests run in synctest, where a sleep moves a fake time. An env's own
// clock stays frozen unless it gets runningClock.

const defaultBound = time.Second

func runningClock(c *auth.Config) { c.Now = nil }

// hangOn makes calls to a method, or for "" to any, wait for their context.
func hangOn(method string) faultstore.Hook {
	return func(ctx context.Context, called string) error {
		if method == "" || method == called {
			<-ctx.Done()
		}
		return ctx.Err()
	}
}

// keepBusy sends requests for d, whatever their result.
func keepBusy(e *env, tokens auth.Tokens, d time.Duration) {
	for end := time.Now().Add(d); time.Now().Before(end); time.Sleep(50 * time.Millisecond) {
		_ = verifyError(e, tokens)
	}
}

func TestLive_ChangesHoldAtOnceOnTheSameProcess(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEnv(t)
		first := e.signIn("42", "admin")
		adminsOnly := func() int { return passThrough(e.RequireRole("admin"), "Bearer "+first.AccessToken).Code }
		require.Equal(t, http.StatusOK, adminsOnly())
		require.NoError(t, e.SetRoles(t.Context(), "42", "reader"))
		assert.Equal(t, http.StatusForbidden, adminsOnly())

		require.NoError(t, e.SetClaim(t.Context(), "42", "tier", "pro"))
		var own struct{ Tier string }
		require.NoError(t, e.principal(first).Decode(&own))
		assert.Equal(t, "pro", own.Tier)

		require.NoError(t, e.RevokeAll(t.Context(), "42"))
		second := e.signIn("42")
		assert.Equal(t, http.StatusUnauthorized, adminsOnly())
		assert.NoError(t, verifyError(e, second))
	})
}

func TestLive_ChangesReachAnotherProcessWithinTheBound(t *testing.T) {
	for name, c := range map[string]struct {
		log        faultstore.Hook
		idle       time.Duration
		quiet, gap bool
	}{
		"with traffic":    {},
		"without traffic": {quiet: true},
		"after idleness":  {quiet: true, idle: 30 * time.Second},
		"after a gap":     {gap: true},
		"unreadable log":  {log: faultstore.Fail("ReadChanges")},
		"hung log":        {log: hangOn("ReadChanges"), quiet: true},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				e := newEnv(t)
				other := e.peer()
				revoked, demoted := e.signIn("42"), e.signIn("7", "admin")
				other.principal(revoked)
				other.principal(demoted)
				time.Sleep(c.idle)
				other.store.Before(c.log)

				require.NoError(t, e.RevokeAll(t.Context(), "42"))
				require.NoError(t, e.SetRoles(t.Context(), "7", "reader"))
				if c.gap {
					require.NoError(t, e.mem.SweepChanges(t.Context(), time.Now().Add(time.Hour)))
				}
				if c.quiet {
					time.Sleep(defaultBound)
				} else {
					keepBusy(other, revoked, defaultBound)
				}
				assert.ErrorIs(t, verifyError(other, revoked), auth.ErrSessionEnded)
				assert.Equal(t, []string{"reader"}, other.principal(demoted).Roles)
			})
		})
	}
}

func TestLive_LateReplyFromTheLogVouchesForNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEnv(t)
		other, tokens := e.peer(), e.signIn("42")
		other.principal(tokens)
		other.store.After(func(_ context.Context, method string) error {
			if method == "ReadChanges" {
				time.Sleep(1500 * time.Millisecond)
			}
			return nil
		})
		time.Sleep(300 * time.Millisecond) // a reply is now on its way
		require.NoError(t, e.RevokeAll(t.Context(), "42"))
		time.Sleep(1500 * time.Millisecond)
		start := time.Now()
		assert.ErrorIs(t, verifyError(other, tokens), auth.ErrSessionEnded)
		assert.Zero(t, time.Since(start), "nor do requests wait for such a log")
	})
}

func TestLive_OutageIs503AndSignsNobodyOut(t *testing.T) {
	for name, fault := range map[string]faultstore.Hook{
		"down":             func(context.Context, string) error { return faultstore.ErrDown },
		"hung":             hangOn(""),
		"a stray sentinel": func(context.Context, string) error { return auth.ErrSessionEnded },
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				e := newEnv(t, runningClock)
				cached, unseen := e.signIn("42"), e.signIn("7")
				e.principal(cached)
				e.store.Before(fault)
				time.Sleep(defaultBound - 1)
				assert.NoError(t, verifyError(e, cached))
				time.Sleep(time.Nanosecond)
				for _, tokens := range []auth.Tokens{cached, unseen, cached} {
					w := passThrough(e.Optional, "Bearer "+tokens.AccessToken)
					assert.Equal(t, http.StatusServiceUnavailable, w.Code)
					assert.Equal(t, "1", w.Header().Get("Retry-After"))
					assert.Empty(t, w.Header().Get("WWW-Authenticate"))
				}

				e.store.Before(nil)
				assert.NoError(t, verifyError(e, cached))
				assert.NoError(t, verifyError(e, unseen))
				keepBusy(e, cached, 3*time.Second)
				e.store.ResetCounts()
				keepBusy(e, cached, 3*time.Second)
				assert.Zero(t, e.store.Calls("GetSession"), "the cache is back in use")
			})
		})
	}
}

func TestLive_ReadThatRacesARevocationIsNotKeptOrShared(t *testing.T) {
	for _, remote := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			e := newEnv(t)
			tokens := e.signIn("42")
			e.store.After(faultstore.Once("GetSession", func() error {
				if remote {
					assert.NoError(t, e.peer().RevokeAll(t.Context(), "42"))
					time.Sleep(defaultBound)
				} else {
					assert.NoError(t, e.RevokeAll(t.Context(), "42"))
				}
				assert.ErrorIs(t, verifyError(e, tokens), auth.ErrSessionEnded)
				return nil
			}))
			require.NoError(t, verifyError(e, tokens), "it began before the revocation")
			assert.ErrorIs(t, verifyError(e, tokens), auth.ErrSessionEnded)
		})
	}
}

func TestLive_ParallelRequestsShareAReadThatOutlivesTheFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEnv(t)
		tokens := e.signIn("42")
		e.store.ResetCounts()
		e.store.Before(faultstore.Once("GetSession", func() error { time.Sleep(time.Second); return nil }))
		impatient, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		_, err := e.Verify(impatient, tokens.AccessToken)
		require.ErrorIs(t, err, auth.ErrUnavailable)
		var wg sync.WaitGroup
		for range 50 {
			wg.Go(func() { assert.NoError(t, verifyError(e, tokens)) })
		}
		wg.Wait()
		assert.Equal(t, 1, e.store.Calls("GetSession"))
	})
}

func TestLive_FailedAppendIsWrittenLater(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEnv(t)
		other := e.peer()
		e.store.Before(faultstore.Fail("AppendChange"))
		var all []auth.Tokens
		for i := range 3 {
			tokens := e.signIn(strconv.Itoa(i))
			e.principal(tokens)
			other.principal(tokens)
			require.ErrorIs(t, e.RevokeAll(t.Context(), tokens.UserID), auth.ErrUnavailable)
			assert.ErrorIs(t, verifyError(e, tokens), auth.ErrSessionEnded)
			all = append(all, tokens)
		}
		time.Sleep(5 * time.Second)
		e.store.Before(nil)
		time.Sleep(2 * defaultBound)
		for _, tokens := range all {
			assert.ErrorIs(t, verifyError(other, tokens), auth.ErrSessionEnded)
		}
		e.store.ResetCounts()
		time.Sleep(time.Minute)
		assert.Zero(t, e.store.Calls("AppendChange"))
	})
}

func TestLive_SessionIsReadAgainAfterAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		e := newEnv(t, runningClock)
		tokens := e.signIn("42")
		e.principal(tokens)
		require.NoError(t, e.mem.DeleteSession(t.Context(), "42", tokens.SessionID)) // behind the log's back
		time.Sleep(time.Minute - 1)
		assert.NoError(t, verifyError(e, tokens))
		time.Sleep(time.Nanosecond)
		assert.ErrorIs(t, verifyError(e, tokens), auth.ErrSessionEnded)
	})
}

type panickingStore struct{ auth.Store }

func (panickingStore) GetSession(context.Context, string, string) (auth.SessionRecord, error) {
	panic("a bug of the adapter's")
}

func TestLive_StorePanicIsAnOutage(t *testing.T) {
	e := newEnv(t, func(c *auth.Config) { c.Store = panickingStore{c.Store} })
	_, err := e.Verify(t.Context(), e.signIn("ann").AccessToken)
	requireOutage(t, err)
}
