package stores

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
)

func readOnceAMinute(t *testing.T, b *backend) {
	const sessions = 10_000
	p := b.process(t, func(_ client, c *auth.Config) {
		// A poll that a busy machine delays past the bound rightly causes reads.
		c.RevocationBound = time.Minute
		c.Keys = []auth.Key{{Secret: []byte(rootSecret)}} // signing is not the subject
	})
	tokens := make([]string, sessions)
	each(t, sessions, 8, func(i int) error {
		s, err := p.SignIn(t.Context(), auth.Login{UserID: fmt.Sprint("user", i)})
		tokens[i] = s.AccessToken
		return err
	})
	readsAfter := func(d time.Duration) int {
		b.clock.Advance(d)
		p.calls.ResetCounts()
		each(t, sessions, 8, func(i int) error {
			_, err := p.Verify(t.Context(), tokens[i])
			return err
		})
		assert.Subset(t, []string{"GetSession", "ReadChanges"}, slices.Collect(maps.Keys(p.calls.Counts())))
		return p.calls.Calls("GetSession")
	}
	assert.Equal(t, sessions, readsAfter(0))
	assert.Zero(t, readsAfter(59*time.Second))
	assert.Equal(t, sessions, readsAfter(time.Second))
	assert.Zero(t, readsAfter(59*time.Second))
}

func idleProcessOnlyCleansUp(t *testing.T, b *backend) {
	const shortBound = 100 * time.Millisecond // so that the quiet below spans many polls
	every := func(d time.Duration) setting {
		return func(_ client, c *auth.Config) { c.RevocationBound, c.CleanupInterval = shortBound, d }
	}
	unused, used, cleaning := b.process(t, every(time.Hour)), b.process(t, every(time.Hour)), b.process(t, every(shortBound))
	for _, p := range []*process{used, cleaning} {
		tokens := p.signIn(t, "ann")
		_, stop, err := p.Watch(t.Context(), tokens.UserID, tokens.SessionID)
		require.NoError(t, err)
		p.warm(t, tokens)
		stop()
		require.NoError(t, p.RevokeAll(t.Context(), "ann"))
		require.Positive(t, p.calls.Calls("ReadChanges"))
		require.Positive(t, p.client.uses())
	}

	// The first tries may see the polls die down.
	require.EventuallyWithT(t, func(c *assert.CollectT) {
		uses := used.client.uses()
		cleaning.calls.ResetCounts()
		time.Sleep(6 * shortBound)
		assert.Equal(c, uses, used.client.uses())
		assert.ElementsMatch(c, []string{"SweepSessions", "SweepTickets", "SweepChanges"}, slices.Collect(maps.Keys(cleaning.calls.Counts())))
	}, patience, 2*shortBound)
	assert.Zero(t, unused.client.uses())
}
