// Package throttle limits the rate of requests within one process.
package throttle

import (
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"
)

const slots = 1 << 14

// Limiter allows each key a steady rate and a burst. Keys share a fixed number of
// slots by a secret hash, so its memory does not grow and no flood of keys can
// make it forget one.
type Limiter struct {
	step, burst time.Duration
	seed        maphash.Seed
	once        sync.Once
	due         []atomic.Int64 // when the slot's allowance is whole again, in Unix nanoseconds
}

// New returns a limiter for perSecond requests, with a burst of that many seconds' worth.
func New(perSecond, seconds int) *Limiter {
	return &Limiter{step: time.Second / time.Duration(perSecond), burst: time.Duration(seconds) * time.Second, seed: maphash.MakeSeed()}
}

// Take spends one request of key's, or returns how long to wait for the next.
func (l *Limiter) Take(key string, now time.Time) (wait time.Duration) {
	l.once.Do(func() { l.due = make([]atomic.Int64, slots) })
	slot, t := &l.due[maphash.String(l.seed, key)%slots], now.UnixNano()
	for {
		old := slot.Load()
		due := max(old, t)
		if due > t+2*int64(l.burst) { // the clock was set back
			due = t
		}
		due += int64(l.step)
		if over := time.Duration(due-t) - l.burst; over > 0 {
			return over
		}
		if slot.CompareAndSwap(old, due) {
			return 0
		}
	}
}
