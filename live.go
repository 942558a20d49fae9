package auth

import (
	"context"
	"errors"
	"hash/maphash"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"

	"github.com/auth/auth/internal/cache"
)

// sessionMaxAge bounds the harm of a change that never reached the log.
const sessionMaxAge = time.Minute

// liveSessions knows whether a session is live and what its claims are now,
// mostly without asking the store.
type liveSessions struct {
	store   boundedSessions
	changes *changeLog
	clock   func() time.Time
	seed    maphash.Seed
	cache   *cache.Cache[sessionState]
	reads   singleflight.Group
}

type sessionKey struct{ userID, id string }

// hashedKey has what a look-up needs worked out, once for each token.
type hashedKey struct {
	sessionKey
	hash   uint64
	stripe *atomic.Uint32 // the user's, in the change log
}

func (l *liveSessions) key(userID, id string) hashedKey {
	k := sessionKey{userID, id}
	return hashedKey{k, maphash.Comparable(l.seed, k), l.changes.stripe(userID)}
}

// sessionState is one read of a session. It is shared, and never changed.
type sessionState struct {
	key         hashedKey
	epoch       uint64
	from, until int64 // Unix nanoseconds
	ended       bool
	principal   Principal
	lists       [4]string // holds the principal's, if they fit, so that a hit waits for memory once
}

func newLiveSessions(store boundedSessions, changes *changeLog, clock func() time.Time, limit int) *liveSessions {
	return &liveSessions{store: store, changes: changes, clock: clock, seed: maphash.MakeSeed(), cache: cache.New[sessionState](limit)}
}

// get returns the state of a live session, ErrSessionEnded, or an outage.
func (l *liveSessions) get(ctx context.Context, key hashedKey, now time.Time) (*sessionState, error) {
	return l.find(ctx, key, now, l.changes.current(ctx))
}

// find is get for a caller that knows whether the change log is current.
func (l *liveSessions) find(ctx context.Context, key hashedKey, now time.Time, current bool) (s *sessionState, err error) {
	if !current {
		s, err = l.read(ctx, key)
	} else if s = l.cache.Get(key.hash); s == nil || s.key != key || !l.holds(s, now) {
		s, err = l.readOnce(ctx, key)
	}
	switch {
	case err != nil:
		return nil, err
	case s.ended:
		return nil, ErrSessionEnded
	}
	return s, nil
}

// holds reports whether s is still true, given that the change log is current.
func (l *liveSessions) holds(s *sessionState, now time.Time) bool {
	t := now.UnixNano()
	return s.from <= t && t < s.until && s.epoch == l.changes.epoch(s.key.stripe)
}

// readOnce shares a read among requests that have seen the same changes.
func (l *liveSessions) readOnce(ctx context.Context, key hashedKey) (*sessionState, error) {
	name := key.userID + "\x00" + key.id + "\x00" + strconv.FormatUint(l.changes.epoch(key.stripe), 36)
	select {
	case r := <-l.reads.DoChan(name, func() (any, error) { return l.read(context.WithoutCancel(ctx), key) }):
		s, _ := r.Val.(*sessionState)
		return s, r.Err
	case <-ctx.Done():
		return nil, outage(ctx.Err())
	}
}

func (l *liveSessions) read(ctx context.Context, key hashedKey) (*sessionState, error) {
	now := l.clock()
	state := &sessionState{
		key: key, epoch: l.changes.epoch(key.stripe),
		// A request may have read the clock just before; a clock set back voids the entry.
		from: now.Add(-time.Second).UnixNano(), until: now.Add(sessionMaxAge).UnixNano(),
	}
	size := 480 + len(key.userID) + len(key.id)
	switch s, err := l.store.loadSession(ctx, key.userID, key.id, storeTime(now)); {
	case errors.Is(err, errLapsed):
		// Not cached: a refresh that began in time may yet extend it, and logs no change.
		return nil, ErrSessionEnded
	case errors.Is(err, ErrSessionEnded):
		state.ended = true
	case err != nil:
		return nil, err
	default:
		if state.principal, err = s.principal(); err != nil {
			return nil, err
		}
		// At its expiry, look again: a refresh elsewhere may have extended it.
		state.until = min(state.until, s.ExpiresAt.UnixNano())
		p := &state.principal
		p.detach(state.lists[:0])
		// The principal's strings may be parts of the whole record.
		size += len(p.claims) + max(len(s.Data), len(p.claims)+len(p.ClientID)) + 24*len(p.Roles) + 48*len(p.AMR)
	}
	l.cache.Put(key.hash, state, size)
	return state, nil
}
