package storetest

import (
	"time"

	"github.com/auth/auth"
)

// expiredIsLikeAnyOther shows the store a later time, which is no licence to
// hide or drop records: only a sweep and real time are.
func (c sessions) expiredIsLikeAnyOther() {
	a, b := c.create(c.record("ann", "a")), c.create(c.record("ann", "b"))
	c.now = c.in(2 * life)
	recent := c.create(c.record("ann", "recent"))
	recent = c.rotate(recent, rotation(recent))

	c.wantStored(a)
	c.refused(c.store.CreateSession(c.ctx, c.record("ann", "a")), auth.ErrConflict, "CreateSession with an expired session's id")
	a = c.update(a, jsonData("second"))
	c.wantListed("ann", a, b, recent)
	c.ok(c.store.DeleteSession(c.ctx, "ann", "a"), "DeleteSession of an expired session")
	c.deleteAll("ann", "recent", "b")
}

func (c sessions) sweepFreesOnlyExpired() {
	c.ok(c.store.SweepSessions(c.ctx, c.now), "SweepSessions of an empty store")
	ending := func(id string, d time.Duration) auth.SessionRecord {
		s := c.record("ann", id)
		s.ExpiresAt = c.in(d)
		return c.create(s)
	}
	renewed := ending("renewed", life)
	live := []auth.SessionRecord{c.rotate(renewed, rotation(renewed)), ending("barely", life+tick)}
	expired := []auth.SessionRecord{ending("just", life), ending("earlier", life/2)}
	bob := c.create(c.record("bob", "s"))
	c.ok(c.store.SweepSessions(c.ctx, c.in(life)), "SweepSessions")

	// With native expiry a sweep may do nothing, but it may not do half.
	if c.won(errOf(c.store.GetSession(c.ctx, "bob", "s")), auth.ErrNotFound, "GetSession") {
		c.Log("SweepSessions left an expired session, which is right only with native expiry")
		c.wantListed("ann", append(live, expired...)...)
		c.wantListed("bob", bob)
		return
	}
	c.wantListed("ann", live...)
	c.wantListed("bob")
	for _, s := range expired {
		c.wantMissing(s.UserID, s.ID)
	}
	c.deleteAll("ann", "", sessionIDs(live)...)
}

// nativeExpirySparesTheLive catches a time to live that a rotation does not
// renew, or that one short session sets for all the sessions of its user.
func (c sessions) nativeExpirySparesTheLive() {
	brief := func(userID, id string, d time.Duration) auth.SessionRecord {
		s := c.record(userID, id)
		s.ExpiresAt = c.in(d)
		return c.create(s)
	}
	live := []auth.SessionRecord{c.create(c.record("long first", "s"))}
	brief("long first", "brief", moment)
	brief("brief first", "brief", moment)
	live = append(live, c.create(c.record("brief first", "s")))
	brief("instant", "brief", tick)

	refused := c.create(c.record("refused", "s"))
	clash, stale := refused, rotationAt(refused, c.now)
	clash.ExpiresAt, stale.ExpiresAt, stale.Generation = c.in(moment), c.in(moment), 0
	c.refused(c.store.CreateSession(c.ctx, clash), auth.ErrConflict, "CreateSession with a taken id")
	c.wantNoRotation(stale, "with an old generation")
	live = append(live, refused)

	start := time.Now()
	renewed := brief("renewed", "s", moment)
	r := rotationAt(renewed, c.now)
	// On a slow machine the session may rightly be gone already.
	if err := errOf(c.store.RotateSession(c.ctx, r)); err == nil || time.Since(start) < moment-tick {
		c.ok(err, "RotateSession")
		live = append(live, rotated(renewed, r))
	}

	outlastMoment()
	for _, s := range live {
		c.wantStored(s)
		c.won(c.store.DeleteSession(c.ctx, s.UserID, "brief"), auth.ErrNotFound, "DeleteSession")
		c.wantListed(s.UserID, s)
		c.deleteAll(s.UserID, "", s.ID)
	}
}
