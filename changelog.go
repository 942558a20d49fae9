package auth

import (
	"context"
	"hash/maphash"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
)

const (
	// Users share counters by hash. A collision costs one needless read.
	epochStripes = 1 << 15
	epochBytes   = epochStripes * 4

	changeTTL     = 5 * time.Minute // well over sessionMaxAge
	pollsPerBound = 5
	maxUnlogged   = 10_000
)

// changeLog writes and follows the store's log of changes, and turns it into
// epochs: what was read about a user holds while the user's epoch stands and the
// log is current.
type changeLog struct {
	store boundedStore
	bound time.Duration
	now   func() time.Time
	log   *slog.Logger
	tasks *tasks

	seed    maphash.Seed
	gaps    atomic.Uint32
	stripes [epochStripes]atomic.Uint32

	// The bound is a promise in real time, so it ignores the host's clock.
	origin       time.Time
	currentUntil atomic.Int64 // nanoseconds after origin
	wanted       atomic.Bool  // since the last poll
	cursor       string       // the follower's own

	mu        sync.Mutex
	polled    chan struct{} // closed by the next poll's end; nil while nobody follows
	overdue   time.Time     // nobody waits longer for that poll
	failing   bool
	unlogged  map[string]bool
	relogging bool
}

func newChangeLog(store boundedStore, bound time.Duration, now func() time.Time, log *slog.Logger, tasks *tasks) *changeLog {
	return &changeLog{
		store: store, bound: bound, now: now, log: log, tasks: tasks,
		seed: maphash.MakeSeed(), origin: time.Now(), unlogged: map[string]bool{},
	}
}

func (c *changeLog) stripe(userID string) *atomic.Uint32 {
	return &c.stripes[maphash.String(c.seed, userID)%epochStripes]
}

// epoch must be taken before the read that it is to vouch for.
func (c *changeLog) epoch(stripe *atomic.Uint32) uint64 {
	return uint64(c.gaps.Load())<<32 | uint64(stripe.Load())
}

// append makes a change hold here at once. The caller acknowledges only if it
// succeeds: other processes learn of the change nowhere else.
func (c *changeLog) append(ctx context.Context, userID string) error {
	c.stripe(userID).Add(1)
	err := c.write(context.WithoutCancel(ctx), userID)
	if err != nil {
		c.appendLater(userID)
	}
	return err
}

func (c *changeLog) write(ctx context.Context, userID string) error {
	now := c.now()
	return c.store.appendChange(ctx, userID, now, now.Add(changeTTL))
}

// appendLater is for changes that were not acknowledged, which nobody may retry.
// Beyond its bound, other processes learn of them within sessionMaxAge.
func (c *changeLog) appendLater(userID string) {
	c.stripe(userID).Add(1)
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.unlogged) < maxUnlogged {
		c.unlogged[userID] = true
	}
	if !c.relogging {
		c.relogging = c.tasks.start(c.relog)
	}
}

func (c *changeLog) relog(ctx context.Context) {
	for sleep(ctx, c.bound/2) {
		c.mu.Lock()
		batch := c.unlogged
		c.unlogged = map[string]bool{}
		c.relogging = len(batch) > 0
		c.mu.Unlock()
		if len(batch) == 0 {
			return
		}
		failed := false
		for userID := range batch {
			if failed = failed || c.write(ctx, userID) != nil; failed {
				c.appendLater(userID)
			}
		}
	}
}

// current reports whether every change older than the bound has been seen. If the
// log was not being followed, it waits a little for a poll.
func (c *changeLog) current(ctx context.Context) bool { return c.currentIf(ctx, c.confirmed()) }

// currentIf is current for a request that asked confirmed when it began.
func (c *changeLog) currentIf(ctx context.Context, confirmed bool) bool {
	if !c.wanted.Load() { // a store on every request would contend
		c.wanted.Store(true)
	}
	if confirmed {
		return true
	}
	c.mu.Lock()
	if c.polled == nil && c.tasks.start(c.follow) {
		c.polled, c.overdue = make(chan struct{}), time.Now().Add(c.bound/2)
	}
	polled, failing, wait := c.polled, c.failing, time.Until(c.overdue)
	c.mu.Unlock()
	if polled != nil && !failing && wait > 0 && !c.confirmed() {
		select {
		case <-polled:
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
	return c.confirmed()
}

func (c *changeLog) confirmed() bool { return c.confirmedFor(0) }

// confirmedFor reports whether the log will still be current after d, even if no
// other poll succeeds.
func (c *changeLog) confirmedFor(d time.Duration) bool {
	return int64(time.Since(c.origin)+d) < c.currentUntil.Load()
}

// follow polls until a whole bound has passed without traffic.
func (c *changeLog) follow(ctx context.Context) {
	for idle := 0; ; idle++ {
		if c.wanted.Swap(false) {
			idle = 0
		}
		next := time.Now().Add(c.bound / pollsPerBound)
		err := c.poll(ctx)

		c.mu.Lock()
		if err != nil && !c.failing && ctx.Err() == nil {
			c.log.Warn("auth: cannot read the change log; requests will read their sessions from the store", "error", err)
		}
		c.failing = err != nil || !c.confirmed() // a log slower than the bound is not worth waiting for
		close(c.polled)
		c.polled, c.overdue = make(chan struct{}), time.Now().Add(c.bound/2)
		done := ctx.Err() != nil || idle >= pollsPerBound && !c.wanted.Load()
		if done {
			c.polled, c.failing = nil, false
			c.currentUntil.Store(0) // the next request starts a follower
		}
		c.mu.Unlock()
		if done {
			return
		}
		sleep(ctx, time.Until(next))
	}
}

func (c *changeLog) poll(ctx context.Context) error {
	began := time.Since(c.origin)
	changes, err := c.store.readChanges(ctx, c.cursor)
	if err != nil {
		return err
	}
	if changes.Gap {
		c.gaps.Add(1)
	}
	for _, userID := range changes.UserIDs {
		c.stripe(userID).Add(1)
	}
	c.cursor = changes.Cursor
	// The reply vouches only for the time at which it was asked for.
	c.currentUntil.Store(int64(began + c.bound))
	return nil
}
