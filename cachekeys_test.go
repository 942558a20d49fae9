package auth

import (
	"context"
	"hash/maphash"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// No test can find two keys with one hash, so these plant the collision.

func TestTokenCache_HitRestsOnTheWholeToken(t *testing.T) {
	issuer := quickIssuers(t)[0]
	changes := newChangeLog(boundedStore{}, time.Second, issuer.now, nil, nil)
	c := newTokenCache(issuer, newLiveSessions(boundedSessions{}, changes, issuer.now, 1<<20), 1<<20)
	token, err := issuer.Sign(TokenSpec{UserID: "42", SessionID: "s"})
	require.NoError(t, err)
	good, err := c.verify(token, issuer.now())
	require.NoError(t, err)

	c.cache.Put(maphash.String(c.seed, "forged"), good, 1)
	_, err = c.verify("forged", issuer.now())
	require.ErrorIs(t, err, ErrInvalidToken)
}

func TestLiveSessions_HitRestsOnTheWholeKey(t *testing.T) {
	now := time.Now()
	changes := newChangeLog(boundedStore{}, time.Second, time.Now, nil, nil)
	l := newLiveSessions(boundedSessions{noSessions{}, time.Second}, changes, time.Now, 1<<20)
	live, ended := l.key("42", "live"), l.key("42", "ended")
	state := &sessionState{key: live, until: now.Add(time.Hour).UnixNano()}
	l.cache.Put(live.hash, state, 1)
	l.cache.Put(ended.hash, state, 1)

	_, err := l.find(t.Context(), live, now, true)
	require.NoError(t, err)
	_, err = l.find(t.Context(), ended, now, true)
	require.ErrorIs(t, err, ErrSessionEnded)
}

type noSessions struct{ SessionStore }

func (noSessions) GetSession(context.Context, string, string) (SessionRecord, error) {
	return SessionRecord{}, ErrNotFound
}
