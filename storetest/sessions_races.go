package storetest

import (
	"errors"
	"slices"

	"github.com/auth/auth"
)

func (c sessions) raceToCreate() {
	for _, userID := range numbered("user", rounds) {
		wish := func(i int) auth.SessionRecord {
			s := c.record(userID, "s")
			s.Data, s.SecretHash = jsonData(i), hash(i)
			return s
		}
		w := c.oneWinner(auth.ErrConflict, "CreateSession with one id", func(i int) error {
			return c.store.CreateSession(c.ctx, wish(i))
		})
		c.wantListed(userID, wish(w))
	}
}

func (c sessions) raceToRotate() {
	s := c.create(c.record("ann", "s"))
	for range rounds {
		wish := func(i int) auth.Rotation {
			r := rotation(s)
			r.RetryHash = hash(i)
			return r
		}
		got := make([]auth.SessionRecord, racers)
		w := c.oneWinner(auth.ErrConflict, "RotateSession of one generation", func(i int) (err error) {
			got[i], err = c.store.RotateSession(c.ctx, wish(i))
			return err
		})
		s = rotated(s, wish(w))
		c.same(got[w], s, "RotateSession")
		c.wantStored(s)
	}
}

func (c sessions) raceToUpdate() {
	s := c.create(c.record("ann", "s"))
	for range rounds {
		w := c.oneWinner(auth.ErrConflict, "UpdateSession of one version", func(i int) error {
			return c.store.UpdateSession(c.ctx, s.UserID, s.ID, s.Version, jsonData(i))
		})
		s = updated(s, jsonData(w))
		c.wantStored(s)
	}
}

func (c sessions) raceToDelete() {
	for _, id := range numbered("s", rounds) {
		c.create(c.record("ann", id))
		c.oneWinner(auth.ErrNotFound, "DeleteSession", func(int) error { return c.store.DeleteSession(c.ctx, "ann", id) })
		c.wantMissing("ann", id)
	}
}

// raceToDeleteAll requires each session to end up either stored and listed, or
// reported as removed by exactly one call, even one made during the deletion.
func (c sessions) raceToDeleteAll() {
	for _, userID := range numbered("user", rounds) {
		ids := numbered("s", 4)
		for _, id := range ids[1:] {
			c.create(c.record(userID, id))
		}
		late := c.record(userID, ids[0])
		removed := make([][]string, racers)
		c.spread(racers, "DeleteSessions among other calls", func(i int) (err error) {
			if i == 0 {
				return c.store.CreateSession(c.ctx, late)
			}
			removed[i], err = c.store.DeleteSessions(c.ctx, userID, "")
			return err
		})
		got := slices.Concat(removed...)
		if slices.Contains(got, late.ID) {
			c.wantMissing(userID, late.ID)
			c.wantListed(userID)
		} else {
			c.wantStored(late)
			c.wantListed(userID, late)
			ids = ids[1:]
		}
		c.sameStrings(got, ids, "ids from concurrent DeleteSessions")
	}
}

// raceRotateWithUpdate catches a write that puts back the fields of the other.
func (c sessions) raceRotateWithUpdate() {
	s := c.create(c.record("ann", "s"))
	for round := range 2 * rounds {
		r, data := rotation(s), jsonData(round)
		c.ok(errors.Join(together(
			func() error { return errOf(c.store.RotateSession(c.ctx, r)) },
			func() error { return c.store.UpdateSession(c.ctx, s.UserID, s.ID, s.Version, data) },
		)...), "RotateSession and UpdateSession at once")
		s = updated(rotated(s, r), data)
		c.wantStored(s)
	}
}

func (c sessions) raceWritesWithDelete() {
	for round, id := range numbered("s", 2*rounds) {
		s := c.create(c.record("ann", id))
		errs := together(
			func() error {
				if round%2 == 0 {
					return errOf(c.store.DeleteSessions(c.ctx, "ann", ""))
				}
				return c.store.DeleteSession(c.ctx, "ann", id)
			},
			func() error { return errOf(c.store.RotateSession(c.ctx, rotation(s))) },
			func() error { return c.store.UpdateSession(c.ctx, "ann", id, 1, jsonData("late")) },
		)
		c.ok(errs[0], "deleting a session")
		c.won(errs[1], auth.ErrConflict, "RotateSession during a deletion")
		c.won(errs[2], auth.ErrNotFound, "UpdateSession during a deletion")
		c.wantMissing("ann", id)
	}
	c.wantListed("ann")
}

// raceRotateWithSweep catches a sweep that deletes what it chose a while ago.
func (c sessions) raceRotateWithSweep() {
	for _, id := range numbered("s", 2*rounds) {
		s := c.create(c.record("ann", id))
		r := rotationAt(s, s.ExpiresAt.Add(-tick))
		errs := together(
			func() error { return errOf(c.store.RotateSession(c.ctx, r)) },
			func() error { return c.store.SweepSessions(c.ctx, s.ExpiresAt) },
		)
		c.ok(errs[1], "SweepSessions")
		if c.won(errs[0], auth.ErrConflict, "RotateSession during a sweep") {
			c.wantStored(rotated(s, r))
		} else {
			c.wantMissing("ann", id)
		}
	}
}
