package storetest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auth/auth"
)

const (
	racers = 8  // calls at once
	rounds = 12 // repeats of a race, since one may happen not to overlap

	// life is long enough that native expiry drops nothing during a check.
	life = time.Hour
	// moment is the life of a record that native expiry is meant to drop.
	moment = 400 * time.Millisecond
	// tick is the smallest step of time.
	tick = time.Millisecond
)

// probe is what every check has. Its assertions stop the check, so they belong
// on the test's own goroutine.
type probe struct {
	*testing.T
	ctx context.Context
	now time.Time
}

func (p probe) in(d time.Duration) time.Time { return p.now.Add(d) }

// outlastMoment waits in real time, the only way to see native expiry act.
func outlastMoment() { time.Sleep(moment + moment/4) }

func (p probe) ok(err error, call string) {
	p.Helper()
	if err != nil {
		p.Fatalf("%s: %v", call, err)
	}
}

// refused requires err to be the sentinel want, and not the other one too.
func (p probe) refused(err, want error, call string) {
	p.Helper()
	if !errors.Is(err, want) || (errors.Is(err, auth.ErrNotFound) && errors.Is(err, auth.ErrConflict)) {
		p.Fatalf("%s: got error %v, want %v", call, err, want)
	}
}

// won reports whether a call succeeded that may also be refused with lost.
func (p probe) won(err, lost error, call string) bool {
	p.Helper()
	if err != nil {
		p.refused(err, lost, call)
	}
	return err == nil
}

func (p probe) sameBytes(got, want []byte, what string) {
	p.Helper()
	if !bytes.Equal(got, want) {
		p.Fatalf("%s: got %d bytes %.80q, want %d bytes %.80q", what, len(got), got, len(want), want)
	}
}

func (p probe) sameTime(got, want time.Time, what string) {
	p.Helper()
	if !got.Equal(want) {
		p.Fatalf("%s: got %v, want %v", what, got.UTC(), want.UTC())
	}
}

func (p probe) sameNumber(got, want int64, what string) {
	p.Helper()
	if got != want {
		p.Fatalf("%s: got %d, want %d", what, got, want)
	}
}

// sameStrings ignores order but not repeats.
func (p probe) sameStrings(got, want []string, what string) {
	p.Helper()
	surplus := map[string]int{}
	for _, s := range got {
		surplus[s]++
	}
	for _, s := range want {
		surplus[s]--
	}
	for _, s := range slices.Concat(want, got) {
		if n := surplus[s]; n < 0 {
			p.Fatalf("%s: %q is missing (got %d in all, want %d)", what, s, len(got), len(want))
		} else if n > 0 {
			p.Fatalf("%s: %q is there %d times too often (got %d in all, want %d)", what, s, n, len(got), len(want))
		}
	}
}

// race starts n calls together and returns their errors.
func race(n int, call func(i int) error) []error {
	errs := make([]error, n)
	start := make(chan struct{})
	var wg sync.WaitGroup
	// In a fixed order the scheduler lets the same call go first every time.
	for _, i := range rand.Perm(n) {
		wg.Go(func() {
			<-start
			errs[i] = call(i)
		})
	}
	close(start)
	wg.Wait()
	return errs
}

// together starts different calls at once and returns their errors in order.
func together(calls ...func() error) []error {
	return race(len(calls), func(i int) error { return calls[i]() })
}

// poll returns a call that repeats read until it fails or done is set, and then
// once more, to see the final state.
func poll(done *atomic.Bool, read func() error) func() error {
	return func() error {
		for {
			last := done.Load()
			if err := read(); err != nil || last {
				return err
			}
			runtime.Gosched()
		}
	}
}

// spread makes n calls that must all succeed, a few at a time.
func (p probe) spread(n int, what string, call func(i int) error) {
	p.Helper()
	p.ok(errors.Join(race(racers, func(first int) error {
		for i := first; i < n; i += racers {
			if err := call(i); err != nil {
				return err
			}
		}
		return nil
	})...), what)
}

// oneWinner races a call and returns the only racer that succeeded. The others
// must have been refused with lost.
func (p probe) oneWinner(lost error, what string, call func(i int) error) int {
	p.Helper()
	var winners []int
	for i, err := range race(racers, call) {
		if p.won(err, lost, what) {
			winners = append(winners, i)
		}
	}
	if len(winners) != 1 {
		p.Fatalf("%s: %d of %d concurrent calls succeeded, want exactly one", what, len(winners), racers)
	}
	return winners[0]
}

func (p probe) cancelled() context.Context {
	ctx, cancel := context.WithCancel(p.ctx)
	cancel()
	return ctx
}

// failsWhenEnded makes a call with a cancelled and with a timed-out context. A
// sentinel would pass for an answer, so it does not count as failing.
func (p probe) failsWhenEnded(what string, call func(context.Context) error) {
	p.Helper()
	late, cancel := context.WithTimeout(p.ctx, -time.Second)
	defer cancel()
	for _, ctx := range []context.Context{p.cancelled(), late} {
		if err := call(ctx); err == nil || errors.Is(err, auth.ErrNotFound) || errors.Is(err, auth.ErrConflict) {
			p.Fatalf("%s after %q: got error %v, want an outage", what, ctx.Err(), err)
		}
	}
}

func errOf[T any](_ T, err error) error { return err }

func numbered(prefix string, n int) []string {
	names := make([]string, n)
	for i := range names {
		names[i] = fmt.Sprint(prefix, i)
	}
	return names
}
