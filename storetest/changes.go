package storetest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/auth/auth"
)

// fullRead is how many entries a store must return at once. The checks expect
// it to keep that many while they are live.
const fullRead = 1000

// RunChanges checks an [auth.ChangeStore].
func RunChanges(t *testing.T, open func(t *testing.T) auth.ChangeStore) {
	with := func(f func(changes)) func(probe) {
		return func(p probe) { f(changes{p, open(p.T)}) }
	}
	runInEachEra(t, "ReadsFromCursorToEnd", with(changes.readsFromCursorToEnd))
	run(t, "QuietLogHasNoGap", with(changes.quietLogHasNoGap))
	run(t, "UnknownCursorIsAGap", with(changes.unknownCursorIsAGap))
	run(t, "AnotherLogsCursorIsAGap", func(p probe) { anotherLogsCursorIsAGap(p.T, with) })
	run(t, "BacklogIsWholeOrAGap", with(changes.backlogIsWholeOrAGap))
	runInEachEra(t, "SweepHidesNothing", with(changes.sweepHidesNothing))
	runInEachEra(t, "SweepSparesCurrentReaders", with(changes.sweepSparesCurrentReaders))
	run(t, "IDsAreExact", with(changes.idsAreExact))
	run(t, "SharesNoSlices", with(changes.sharesNoSlices))
	run(t, "EndedContextDoesNothing", with(changes.endedContextDoesNothing))
	run(t, "RaceReadWithAppend", with(changes.raceReadWithAppend))
}

type changes struct {
	probe
	store auth.ChangeStore
}

func (c changes) append(userIDs ...string) {
	c.Helper()
	for _, id := range userIDs {
		c.ok(c.store.AppendChange(c.ctx, id, c.now, c.in(life)), fmt.Sprintf("AppendChange(%q)", id))
	}
}

func (c changes) appendAtOnce(userIDs []string) {
	c.Helper()
	c.spread(len(userIDs), "AppendChange", func(i int) error {
		return c.store.AppendChange(c.ctx, userIDs[i], c.now, c.in(life))
	})
}

func (c changes) sweep() {
	c.Helper()
	c.ok(c.store.SweepChanges(c.ctx, c.now), "SweepChanges")
}

func (c changes) read(cursor string) auth.Changes {
	c.Helper()
	got, err := c.store.ReadChanges(c.ctx, cursor)
	c.ok(err, fmt.Sprintf("ReadChanges(%q)", cursor))
	if got.Cursor == "" {
		c.Fatalf("ReadChanges(%q): got an empty cursor", cursor)
	}
	return got
}

// end returns the cursor that a new reader starts from.
func (c changes) end() string {
	c.Helper()
	return c.wantGap("")
}

// wantGap returns the next cursor, as do wantExactly and wantAllOrGap.
func (c changes) wantGap(cursor string) string {
	c.Helper()
	got := c.read(cursor)
	if !got.Gap {
		c.Fatalf("ReadChanges(%q): got no gap for a cursor that is not this log's", cursor)
	}
	return got.Cursor
}

func (c changes) wantExactly(cursor string, want ...string) string {
	c.Helper()
	got := c.read(cursor)
	if got.Gap {
		c.Fatalf("ReadChanges(%q): got a gap, want %d entries", cursor, len(want))
	}
	c.sameStrings(distinct(got.UserIDs), want, "ReadChanges")
	return got.Cursor
}

func (c changes) wantAllOrGap(cursor string, want ...string) string {
	c.Helper()
	got := c.read(cursor)
	if !got.Gap {
		c.sameStrings(distinct(got.UserIDs), want, "ReadChanges without a gap")
	}
	return got.Cursor
}

// wantAtEnd checks that a cursor marks the end, and that it goes on working.
func (c changes) wantAtEnd(cursor string) {
	c.Helper()
	cursor = c.wantExactly(cursor)
	c.append("next")
	c.wantExactly(c.wantExactly(cursor, "next"))
}

func distinct(ids []string) []string { return slices.Compact(slices.Sorted(slices.Values(ids))) }

func (c changes) readsFromCursorToEnd() {
	first := c.end()
	c.append("ann", "bob", "ann")
	second := c.wantExactly(first, "ann", "bob")
	// The same user at the same time is news to a reader who is past the others.
	c.append("ann")
	third := c.wantExactly(second, "ann")
	c.now = c.in(-life / 2) // from a process whose clock lags
	c.append("cy")
	c.wantExactly(third, "cy")
	c.wantExactly(first, "ann", "bob", "cy") // Reading uses nothing up.
	c.wantAtEnd(c.end())
}

func (c changes) quietLogHasNoGap() {
	first := c.end()
	cursor := first
	for range 3 {
		cursor = c.wantExactly(cursor)
		c.now = c.in(100 * life)
		c.sweep()
	}
	c.wantAtEnd(cursor)
	c.wantExactly(first, "next")
}

func (c changes) unknownCursorIsAGap() {
	for _, cursor := range []string{"not a cursor", "", "'; --", "-.:", "名前", "99999999999999999999999999"} {
		c.wantAtEnd(c.wantGap(cursor))
	}
}

// anotherLogsCursorIsAGap catches a cursor that is only a position: a log that
// was lost starts again, and soon has that position too.
func anotherLogsCursorIsAGap(t *testing.T, with func(func(changes)) func(probe)) {
	var cursors []string
	run(t, "Old", with(func(c changes) {
		cursors = append(cursors, c.end())
		c.append("ann", "bob")
		cursors = append(cursors, c.end())
		c.append("unseen")
	}))
	run(t, "New", with(func(c changes) {
		for _, id := range numbered("user", 4) {
			for _, cursor := range cursors {
				c.wantExactly(c.wantGap(cursor))
			}
			c.append(id)
		}
	}))
}

func (c changes) backlogIsWholeOrAGap() {
	ids := numbered("user", fullRead+fullRead/10)
	first := c.end()
	c.appendAtOnce(ids[:fullRead])
	second := c.wantExactly(first, ids[:fullRead]...)
	c.appendAtOnce(ids[fullRead:])
	c.wantExactly(second, ids[fullRead:]...)
	c.wantAtEnd(c.wantAllOrGap(first, ids...))
}

func (c changes) sweepHidesNothing() {
	start := c.now
	first := c.end()
	c.append("old")
	second := c.end()
	c.now = start.Add(life / 2)
	c.append("long")
	third := c.end()
	c.now = start // An expired entry between two live ones.
	c.append("short")
	c.now = start.Add(life / 2)
	c.append("last")

	for _, passed := range []time.Duration{life, 2 * life} {
		c.now = start.Add(passed)
		c.sweep()
		c.wantAllOrGap(first, "old", "long", "short", "last")
		c.wantAllOrGap(second, "long", "short", "last")
		c.wantExactly(c.wantAllOrGap(third, "short", "last"))
	}
	c.append("new")
	c.wantAtEnd(c.wantAllOrGap(third, "short", "last", "new"))
}

func (c changes) sweepSparesCurrentReaders() {
	cursor := c.end()
	c.append("ann", "bob")
	cursor = c.wantExactly(cursor, "ann", "bob")
	c.now = c.in(life)
	c.sweep() // This may empty the log.
	c.wantExactly(c.wantExactly(cursor))

	c.append("cy")
	c.sweep()
	cursor = c.wantExactly(cursor, "cy")
	c.now = c.in(life)
	c.append("di")
	c.sweep() // This may drop the entry that the cursor marks.
	c.wantAtEnd(c.wantExactly(cursor, "di"))
}

func (c changes) idsAreExact() {
	cursor, ids := c.end(), awkwardNames(maxID)
	c.append(ids...)
	c.wantExactly(cursor, ids...)
}

func (c changes) sharesNoSlices() {
	cursor := c.end()
	c.append("ann", "bob")
	got := c.read(cursor).UserIDs
	for i := range got {
		got[i] = "spoilt"
	}
	c.wantExactly(cursor, "ann", "bob")
}

func (c changes) endedContextDoesNothing() {
	s, cursor := c.store, c.end()
	c.append("ann")
	c.failsWhenEnded("AppendChange", func(ctx context.Context) error { return s.AppendChange(ctx, "bob", c.now, c.in(life)) })
	c.failsWhenEnded("ReadChanges", func(ctx context.Context) error { return errOf(s.ReadChanges(ctx, cursor)) })
	_ = s.SweepChanges(c.cancelled(), c.in(2*life)) // A sweep that does nothing need not fail.
	c.wantExactly(cursor, "ann")
}

// raceReadWithAppend catches entries that are numbered in one order and become
// visible in another, as with a plain database sequence. It appends too few to
// excuse a gap.
func (c changes) raceReadWithAppend() {
	const writers = racers - 2
	ids := numbered("user", writers*60)
	start := c.end()
	var done atomic.Bool
	write := func() error {
		defer done.Store(true)
		return errors.Join(race(writers, func(first int) error {
			for i := first; i < len(ids); i += writers {
				if err := c.store.AppendChange(c.ctx, ids[i], c.now, c.in(life)); err != nil {
					return err
				}
			}
			return nil
		})...)
	}
	follow := func(seen *[]string) func() error {
		cursor := start
		return poll(&done, func() error {
			got, err := c.store.ReadChanges(c.ctx, cursor)
			if err == nil && got.Gap {
				return errors.New("a reader that keeps up got a gap")
			}
			*seen, cursor = append(*seen, got.UserIDs...), got.Cursor
			return err
		})
	}
	var a, b []string
	c.ok(errors.Join(together(write, follow(&a), follow(&b))...), "ReadChanges during AppendChange")
	c.sameStrings(distinct(a), ids, "entries read during appends")
	c.sameStrings(distinct(b), ids, "entries read during appends")
}
