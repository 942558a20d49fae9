package storetest

import (
	"slices"
	"time"

	"github.com/auth/auth"
)

// rotation returns a rotation that s accepts.
func rotation(s auth.SessionRecord) auth.Rotation {
	return rotationAt(s, s.RotatedAt.Add(time.Minute+tick))
}

func rotationAt(s auth.SessionRecord, now time.Time) auth.Rotation {
	return auth.Rotation{
		UserID: s.UserID, ID: s.ID, SecretHash: slices.Clone(s.SecretHash), Generation: s.Generation,
		RetryHash: hash(int(s.Generation) + 100), Now: now, ExpiresAt: now.Add(life),
	}
}

// rotated returns s as r should leave it.
func rotated(s auth.SessionRecord, r auth.Rotation) auth.SessionRecord {
	s.Generation, s.RetryHash, s.RotatedAt, s.ExpiresAt = r.Generation+1, r.RetryHash, r.Now, r.ExpiresAt
	if s.ExpiresAt.After(s.Deadline) {
		s.ExpiresAt = s.Deadline
	}
	return s
}

func (c sessions) rotate(s auth.SessionRecord, r auth.Rotation) auth.SessionRecord {
	c.Helper()
	call, want := named("RotateSession", r.UserID, r.ID), rotated(s, r)
	got, err := c.store.RotateSession(c.ctx, r)
	c.ok(err, call)
	c.same(got, want, call)
	return want
}

func (c sessions) wantNoRotation(r auth.Rotation, why string) {
	c.Helper()
	c.refused(errOf(c.store.RotateSession(c.ctx, r)), auth.ErrConflict, "RotateSession "+why)
}

func (c sessions) rotationSetsItsFields() {
	other, bob := c.create(c.record("ann", "other")), c.create(c.record("bob", "s"))
	s := c.update(c.create(c.record("ann", "s")), jsonData("second"))
	for _, vary := range []func(*auth.Rotation){
		func(*auth.Rotation) {},
		func(r *auth.Rotation) { r.RetryHash = nil },
		func(r *auth.Rotation) { r.ExpiresAt = r.Now.Add(life / 2) },
		func(r *auth.Rotation) { r.Now = c.in(-time.Second) }, // from a process whose clock lags
	} {
		r := rotation(s)
		vary(&r)
		s = c.rotate(s, r)
		c.wantStored(s)
	}
	c.wantListed("ann", s, other)
	c.wantStored(bob)
}

func (c sessions) rotationNeedsTheSecret() {
	s := c.create(c.record("ann", "s"))
	for _, wrong := range [][]byte{hash(1), hash(0)[:31], append(hash(0), 0), {}, nil} {
		for ahead := range int64(2) {
			r := rotation(s)
			r.SecretHash, r.Generation = wrong, s.Generation+ahead
			c.wantNoRotation(r, "with another secret")
		}
	}
	c.wantStored(s)
}

func (c sessions) rotationNeverGoesBack() {
	s := c.create(c.record("ann", "s"))
	// The jumps are a failover's. They compare wrongly as text or in 32 bits.
	for _, generation := range []int64{1, 2, 8, 10, 99, 1 << 32} {
		r := rotation(s)
		r.Generation = generation
		s = c.rotate(s, r)
		c.wantNoRotation(r, "repeated")
		for _, old := range []int64{generation, min(generation, 9), 1, 0} {
			r = rotation(s)
			r.Generation = old
			c.wantNoRotation(r, "with an old generation")
		}
		c.wantStored(s)
	}
}

func (c sessions) rotationStopsAtDeadline() {
	s := c.create(c.record("ann", "s"))
	for _, past := range []time.Duration{-tick, 0, tick, life} {
		r := rotation(s)
		r.ExpiresAt = s.Deadline.Add(past)
		s = c.rotate(s, r)
		c.wantStored(s)
	}
	c.wantNoRotation(rotationAt(s, s.Deadline), "at the deadline")
}

func (c sessions) rotationNeedsALiveSession() {
	s := c.create(c.record("ann", "s"))
	// The second rotation is past the first expiry.
	for range 2 {
		s = c.rotate(s, rotationAt(s, s.ExpiresAt.Add(-tick)))
	}
	for _, late := range []time.Duration{0, tick, life} {
		c.wantNoRotation(rotationAt(s, s.ExpiresAt.Add(late)), "of an expired session")
	}
	c.wantStored(s)
}
