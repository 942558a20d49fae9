package client

import (
	"errors"
	"math/rand/v2"
	"time"
)

// pause is a span of wall-clock time. Setting the clock back ends it.
type pause struct{ from, until time.Time }

func (p pause) holds(now time.Time) bool { return !now.Before(p.from) && now.Before(p.until) }

// backoff spaces out attempts that fail.
type backoff struct {
	pause
	step time.Duration
	err  error
}

// fail returns the wait: between a half and the whole of a step that doubles from a
// second to a minute, on top of any Retry-After.
func (b *backoff) fail(now time.Time, err error) time.Duration {
	b.step = min(max(2*b.step, time.Second), time.Minute)
	wait := b.step/2 + rand.N(b.step/2) //nolint:gosec // jitter is no secret
	if e, ok := errors.AsType[*Error](err); ok {
		wait += e.RetryAfter
	}
	b.pause, b.err = pause{now, now.Add(wait)}, err
	return wait
}
