package storetest

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/auth/auth"
)

// RunTickets checks an [auth.TicketStore].
func RunTickets(t *testing.T, open func(t *testing.T) auth.TicketStore) {
	with := func(f func(tickets)) func(probe) {
		return func(p probe) { f(tickets{p, open(p.T)}) }
	}
	run(t, "TakenOnce", with(tickets.takenOnce))
	run(t, "CreateKeepsALiveTicket", with(tickets.createKeepsALiveTicket))
	runInEachEra(t, "ExpiredIsNone", with(tickets.expiredIsNone))
	runInEachEra(t, "SweepSparesTheLive", with(tickets.sweepSparesTheLive))
	run(t, "NativeExpirySparesTheLive", with(tickets.nativeExpirySparesTheLive))
	run(t, "KeysAreExact", with(tickets.keysAreExact))
	run(t, "DataIsExact", with(tickets.dataIsExact))
	run(t, "SharesNoSlices", with(tickets.sharesNoSlices))
	run(t, "EndedContextDoesNothing", with(tickets.endedContextDoesNothing))
	run(t, "RaceToCreate", with(tickets.raceToCreate))
	run(t, "RaceToTake", with(tickets.raceToTake))
	run(t, "RaceCreateWithSweep", with(tickets.raceCreateWithSweep))
	run(t, "CounterStopsAtZero", with(tickets.counterStopsAtZero))
	runInEachEra(t, "CounterKeepsItsExpiry", with(tickets.counterKeepsItsExpiry))
	run(t, "CounterKeysAreExact", with(tickets.counterKeysAreExact))
	run(t, "RaceToCount", with(tickets.raceToCount))
}

type tickets struct {
	probe
	store auth.TicketStore
}

func (c tickets) create(key string, data []byte) {
	c.Helper()
	c.createFor(life, key, data)
}

func (c tickets) createFor(d time.Duration, key string, data []byte) {
	c.Helper()
	c.ok(c.store.CreateTicket(c.ctx, key, data, c.now, c.in(d)), fmt.Sprintf("CreateTicket(%q)", key))
}

func (c tickets) wantStored(key string, want []byte, now time.Time) {
	c.Helper()
	call := fmt.Sprintf("GetTicket(%q)", key)
	got, err := c.store.GetTicket(c.ctx, key, now)
	c.ok(err, call)
	c.sameBytes(got, want, call)
}

func (c tickets) wantTaken(key string, want []byte, now time.Time) {
	c.Helper()
	call := fmt.Sprintf("TakeTicket(%q)", key)
	got, err := c.store.TakeTicket(c.ctx, key, now)
	c.ok(err, call)
	c.sameBytes(got, want, call)
}

func (c tickets) wantMissing(key string, now time.Time) {
	c.Helper()
	c.refused(errOf(c.store.GetTicket(c.ctx, key, now)), auth.ErrNotFound, fmt.Sprintf("GetTicket(%q)", key))
	c.refused(errOf(c.store.TakeTicket(c.ctx, key, now)), auth.ErrNotFound, fmt.Sprintf("TakeTicket(%q)", key))
}

func (c tickets) takenOnce() {
	c.wantMissing("key", c.now)
	// A key that was taken is free for the second round.
	for round := range 2 {
		c.create("key", hash(round))
		c.wantStored("key", hash(round), c.now)
		c.wantStored("key", hash(round), c.now)
		c.wantTaken("key", hash(round), c.now)
		c.wantMissing("key", c.now)
	}
}

func (c tickets) createKeepsALiveTicket() {
	c.create("key", hash(0))
	for i, now := range []time.Time{c.now, c.in(life - tick)} {
		err := c.store.CreateTicket(c.ctx, "key", hash(i), now, c.in(2*life))
		c.refused(err, auth.ErrConflict, "CreateTicket with a live ticket's key")
	}
	c.wantStored("key", hash(0), c.in(life-tick))
	c.wantMissing("key", c.in(life))
}

// expiredIsNone gives each method its own ticket, since a store may drop one as
// soon as it has seen it expired.
func (c tickets) expiredIsNone() {
	for _, key := range []string{"live", "get", "take", "create"} {
		c.create(key, hash(0))
	}
	c.createFor(0, "stillborn", hash(0))
	c.wantMissing("stillborn", c.now)
	c.wantStored("live", hash(0), c.in(life-tick))
	c.wantTaken("live", hash(0), c.in(life-tick))

	c.now = c.in(life)
	c.wantMissing("get", c.now)
	c.refused(errOf(c.store.TakeTicket(c.ctx, "take", c.now)), auth.ErrNotFound, "TakeTicket of an expired ticket")
	c.create("create", hash(1))
	c.wantStored("create", hash(1), c.in(life-tick))
	c.wantMissing("create", c.in(life))
}

func (c tickets) sweepSparesTheLive() {
	c.ok(c.store.SweepTickets(c.ctx, c.now), "SweepTickets of an empty store")
	c.create("expired", hash(0))
	c.create("replaced", hash(0))
	c.createFor(life+tick, "barely", hash(1))
	c.add("restarted", 5, c.in(life), 5, c.in(life))
	c.add("counter", 5, c.in(life+tick), 5, c.in(life+tick))

	c.now = c.in(life)
	c.create("replaced", hash(2))
	c.add("restarted", 1, c.in(life), 1, c.in(life))
	c.ok(c.store.SweepTickets(c.ctx, c.now), "SweepTickets")
	c.wantMissing("expired", c.now)
	c.wantStored("barely", hash(1), c.now)
	c.wantStored("replaced", hash(2), c.now)
	c.add("restarted", 1, c.in(life), 2, c.in(life))
	c.add("counter", 1, c.in(life), 6, c.in(tick))
}

// nativeExpirySparesTheLive catches a time to live that is taken from a call
// which should not have set it, or left over from an expired entry.
func (c tickets) nativeExpirySparesTheLive() {
	c.createFor(tick, "instant", hash(0))
	c.createFor(moment, "replaced", hash(0))
	c.add("restarted", 5, c.in(moment), 5, c.in(moment))

	c.now = c.in(moment)
	c.create("replaced", hash(1))
	c.add("restarted", 1, c.in(life), 1, c.in(life))
	c.create("kept", hash(2))
	c.refused(c.store.CreateTicket(c.ctx, "kept", hash(3), c.now, c.in(moment)), auth.ErrConflict, "CreateTicket with a live ticket's key")
	c.add("counter", 1, c.in(life), 1, c.in(life))
	c.add("counter", 1, c.in(moment), 2, c.in(life))

	outlastMoment()
	c.wantMissing("instant", c.now)
	c.wantStored("replaced", hash(1), c.now)
	c.wantStored("kept", hash(2), c.now)
	c.add("restarted", 1, c.in(life), 2, c.in(life))
	c.add("counter", 1, c.in(life), 3, c.in(life))
}

func (c tickets) keysAreExact() {
	keys := awkwardNames(maxKey)
	for _, key := range keys {
		c.wantMissing(key, c.now)
		c.create(key, []byte(key))
	}
	for _, key := range keys {
		c.wantStored(key, []byte(key), c.now)
		c.wantTaken(key, []byte(key), c.now)
	}
}

func (c tickets) dataIsExact() {
	for i, data := range [][]byte{nil, {}, {0}, {0xff, 0, 0}, []byte("007"), []byte(" a:b\r\n"), binaryData(maxData)} {
		key := fmt.Sprint("key", i)
		c.create(key, data)
		c.refused(c.store.CreateTicket(c.ctx, key, hash(0), c.now, c.in(life)), auth.ErrConflict, "CreateTicket with a live ticket's key")
		c.wantStored(key, data, c.now)
		c.wantTaken(key, data, c.now)
	}
}

func (c tickets) sharesNoSlices() {
	data := hash(0)
	c.create("key", data)
	scribble(data)
	got, err := c.store.GetTicket(c.ctx, "key", c.now)
	c.ok(err, "GetTicket")
	c.sameBytes(got, hash(0), "GetTicket")
	scribble(got)
	c.wantStored("key", hash(0), c.now)
	c.wantTaken("key", hash(0), c.now)
}

func (c tickets) endedContextDoesNothing() {
	s := c.store
	c.create("key", hash(0))
	c.failsWhenEnded("CreateTicket", func(ctx context.Context) error { return s.CreateTicket(ctx, "new", nil, c.now, c.in(life)) })
	c.failsWhenEnded("GetTicket", func(ctx context.Context) error { return errOf(s.GetTicket(ctx, "key", c.now)) })
	c.failsWhenEnded("TakeTicket", func(ctx context.Context) error { return errOf(s.TakeTicket(ctx, "key", c.now)) })
	c.failsWhenEnded("AddToCounter", func(ctx context.Context) error {
		_, _, err := s.AddToCounter(ctx, "counter", 1, c.now, c.in(life))
		return err
	})
	_ = s.SweepTickets(c.cancelled(), c.in(2*life)) // A sweep that does nothing need not fail.
	c.wantStored("key", hash(0), c.now)
	c.wantMissing("new", c.now)
	c.add("counter", 1, c.in(2*life), 1, c.in(2*life))
}

func (c tickets) raceToCreate() {
	for _, key := range numbered("key", rounds) {
		// The second race is to replace the expired winner of the first.
		for _, now := range []time.Time{c.now, c.in(life)} {
			w := c.oneWinner(auth.ErrConflict, "CreateTicket with one key", func(i int) error {
				return c.store.CreateTicket(c.ctx, key, hash(i), now, now.Add(life))
			})
			c.wantStored(key, hash(w), now)
		}
	}
}

func (c tickets) raceToTake() {
	for round := range rounds {
		c.create("key", hash(round))
		got := make([][]byte, racers)
		w := c.oneWinner(auth.ErrNotFound, "TakeTicket", func(i int) (err error) {
			got[i], err = c.store.TakeTicket(c.ctx, "key", c.now)
			return err
		})
		c.sameBytes(got[w], hash(round), "TakeTicket")
	}
}

// raceCreateWithSweep catches a sweep that deletes what it chose a while ago.
func (c tickets) raceCreateWithSweep() {
	later := c.in(life)
	for _, key := range numbered("key", 2*rounds) {
		c.create(key, hash(0))
		errs := together(
			func() error { return c.store.CreateTicket(c.ctx, key, hash(1), later, later.Add(life)) },
			func() error { return c.store.SweepTickets(c.ctx, later) },
		)
		c.ok(errs[0], "CreateTicket during a sweep")
		c.ok(errs[1], "SweepTickets")
		c.wantStored(key, hash(1), later)
	}
}
