package storetest

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/auth/auth"
)

// RunSessions checks an [auth.SessionStore].
func RunSessions(t *testing.T, open func(t *testing.T) auth.SessionStore) {
	with := func(f func(sessions)) func(probe) {
		return func(p probe) { f(sessions{p, open(p.T)}) }
	}
	run(t, "CreateIsUniquePerUser", with(sessions.createIsUniquePerUser))
	run(t, "UpdateTouchesOnlyData", with(sessions.updateTouchesOnlyData))
	run(t, "WritesNeverCreate", with(sessions.writesNeverCreate))
	run(t, "DeleteRemovesOne", with(sessions.deleteRemovesOne))
	run(t, "DeleteAllSparesOne", with(sessions.deleteAllSparesOne))
	run(t, "ManyForOneUser", with(sessions.manyForOneUser))
	run(t, "NamesAreExact", with(sessions.namesAreExact))
	run(t, "PairsAreDistinct", with(sessions.pairsAreDistinct))
	run(t, "DataIsExact", with(sessions.dataIsExact))
	run(t, "SharesNoSlices", with(sessions.sharesNoSlices))
	run(t, "EndedContextDoesNothing", with(sessions.endedContextDoesNothing))
	run(t, "RotationSetsItsFields", with(sessions.rotationSetsItsFields))
	run(t, "RotationNeedsTheSecret", with(sessions.rotationNeedsTheSecret))
	run(t, "RotationNeverGoesBack", with(sessions.rotationNeverGoesBack))
	runInEachEra(t, "RotationStopsAtDeadline", with(sessions.rotationStopsAtDeadline))
	runInEachEra(t, "RotationNeedsALiveSession", with(sessions.rotationNeedsALiveSession))
	runInEachEra(t, "ExpiredIsLikeAnyOther", with(sessions.expiredIsLikeAnyOther))
	runInEachEra(t, "SweepFreesOnlyExpired", with(sessions.sweepFreesOnlyExpired))
	run(t, "NativeExpirySparesTheLive", with(sessions.nativeExpirySparesTheLive))
	run(t, "RaceToCreate", with(sessions.raceToCreate))
	run(t, "RaceToRotate", with(sessions.raceToRotate))
	run(t, "RaceToUpdate", with(sessions.raceToUpdate))
	run(t, "RaceToDelete", with(sessions.raceToDelete))
	run(t, "RaceToDeleteAll", with(sessions.raceToDeleteAll))
	run(t, "RaceRotateWithUpdate", with(sessions.raceRotateWithUpdate))
	run(t, "RaceWritesWithDelete", with(sessions.raceWritesWithDelete))
	run(t, "RaceRotateWithSweep", with(sessions.raceRotateWithSweep))
}

type sessions struct {
	probe
	store auth.SessionStore
}

func (c sessions) record(userID, id string) auth.SessionRecord {
	return auth.SessionRecord{
		UserID: userID, ID: id, Version: 1, Data: jsonData(userID, "\n", id),
		SecretHash: hash(0), Generation: 1,
		RotatedAt: c.now, ExpiresAt: c.in(life), Deadline: c.in(1000 * life),
	}
}

func named(method, userID, id string) string { return fmt.Sprintf("%s(%q, %q)", method, userID, id) }

func (c sessions) create(s auth.SessionRecord) auth.SessionRecord {
	c.Helper()
	c.ok(c.store.CreateSession(c.ctx, s), named("CreateSession", s.UserID, s.ID))
	return s
}

// update returns the record that the store should then have.
func (c sessions) update(s auth.SessionRecord, data []byte) auth.SessionRecord {
	c.Helper()
	c.ok(c.store.UpdateSession(c.ctx, s.UserID, s.ID, s.Version, data), named("UpdateSession", s.UserID, s.ID))
	return updated(s, data)
}

func updated(s auth.SessionRecord, data []byte) auth.SessionRecord {
	s.Version, s.Data = s.Version+1, data
	return s
}

func (c sessions) deleteAll(userID, keep string, want ...string) {
	c.Helper()
	call := named("DeleteSessions", userID, keep)
	got, err := c.store.DeleteSessions(c.ctx, userID, keep)
	c.ok(err, call)
	c.sameStrings(got, want, call)
}

func (c sessions) same(got, want auth.SessionRecord, call string) {
	c.Helper()
	if got.UserID != want.UserID || got.ID != want.ID {
		c.Fatalf("%s: got %v, want %v", call, got, want)
	}
	c.sameNumber(got.Version, want.Version, call+": Version")
	c.sameBytes(got.Data, want.Data, call+": Data")
	c.sameBytes(got.SecretHash, want.SecretHash, call+": SecretHash")
	c.sameNumber(got.Generation, want.Generation, call+": Generation")
	c.sameBytes(got.RetryHash, want.RetryHash, call+": RetryHash")
	c.sameTime(got.RotatedAt, want.RotatedAt, call+": RotatedAt")
	c.sameTime(got.ExpiresAt, want.ExpiresAt, call+": ExpiresAt")
	c.sameTime(got.Deadline, want.Deadline, call+": Deadline")
}

func (c sessions) wantStored(want auth.SessionRecord) {
	c.Helper()
	call := named("GetSession", want.UserID, want.ID)
	got, err := c.store.GetSession(c.ctx, want.UserID, want.ID)
	c.ok(err, call)
	c.same(got, want, call)
}

func (c sessions) wantMissing(userID, id string) {
	c.Helper()
	c.refused(errOf(c.store.GetSession(c.ctx, userID, id)), auth.ErrNotFound, named("GetSession", userID, id))
}

func (c sessions) wantListed(userID string, want ...auth.SessionRecord) {
	c.Helper()
	call := fmt.Sprintf("ListSessions(%q)", userID)
	got, err := c.store.ListSessions(c.ctx, userID)
	c.ok(err, call)
	ids := sessionIDs(want)
	c.sameStrings(sessionIDs(got), ids, call)
	for _, s := range got {
		c.same(s, want[slices.Index(ids, s.ID)], call)
	}
}

func sessionIDs(list []auth.SessionRecord) []string {
	ids := make([]string, len(list))
	for i, s := range list {
		ids[i] = s.ID
	}
	return ids
}

func (c sessions) createIsUniquePerUser() {
	c.wantMissing("ann", "s")
	c.wantListed("ann")
	ann := c.create(c.record("ann", "s"))
	c.wantMissing("bob", "s")
	bob := c.record("bob", "s")
	bob.RetryHash = hash(1)
	c.create(bob)

	again := c.record("ann", "s")
	again.Data, again.SecretHash, again.ExpiresAt = jsonData("again"), hash(2), c.in(2*life)
	c.refused(c.store.CreateSession(c.ctx, again), auth.ErrConflict, "CreateSession with a taken id")
	c.wantStored(ann)
	c.wantStored(bob)
	c.wantListed("ann", ann)
}

func (c sessions) updateTouchesOnlyData() {
	other := c.create(c.record("ann", "other"))
	s := c.create(c.record("ann", "s"))
	s = c.update(c.rotate(s, rotation(s)), jsonData("second"))
	s = c.update(s, s.Data) // An update that changes nothing still counts.
	for _, version := range []int64{0, 2, 4} {
		err := c.store.UpdateSession(c.ctx, "ann", "s", version, jsonData("refused"))
		c.refused(err, auth.ErrConflict, fmt.Sprintf("UpdateSession of version 3 as %d", version))
	}
	c.wantStored(s)
	c.wantListed("ann", s, other)
}

func (c sessions) writesNeverCreate() {
	kept := c.create(c.record("ann", "kept"))
	deleted := c.create(c.record("ann", "deleted"))
	c.ok(c.store.DeleteSession(c.ctx, "ann", "deleted"), "DeleteSession")
	for _, s := range []auth.SessionRecord{deleted, c.record("ann", "unknown"), c.record("bob", "kept")} {
		for version := range int64(2) {
			c.refused(c.store.UpdateSession(c.ctx, s.UserID, s.ID, version, s.Data), auth.ErrNotFound, named("UpdateSession", s.UserID, s.ID))
		}
		c.wantNoRotation(rotation(s), "of a missing session")
		c.wantMissing(s.UserID, s.ID)
	}
	c.wantListed("ann", kept)
	c.wantListed("bob")
}

func (c sessions) deleteRemovesOne() {
	c.create(c.record("ann", "s"))
	other, bob := c.create(c.record("ann", "other")), c.create(c.record("bob", "s"))
	c.refused(c.store.DeleteSession(c.ctx, "bob", "other"), auth.ErrNotFound, "DeleteSession of another user's session")
	c.ok(c.store.DeleteSession(c.ctx, "ann", "s"), "DeleteSession")
	c.refused(c.store.DeleteSession(c.ctx, "ann", "s"), auth.ErrNotFound, "DeleteSession again")
	c.wantMissing("ann", "s")
	c.wantListed("ann", other)
	c.wantListed("bob", bob)
	c.wantStored(c.create(c.record("ann", "s")))
}

func (c sessions) deleteAllSparesOne() {
	c.deleteAll("ann", "")
	c.create(c.record("ann", "a"))
	c.create(c.record("ann", "b"))
	kept, bob := c.create(c.record("ann", "kept")), c.create(c.record("bob", "a"))
	c.deleteAll("ann", "kept", "a", "b")
	c.deleteAll("ann", "kept")
	c.wantMissing("ann", "a")
	c.wantListed("ann", kept)

	c.deleteAll("ann", "unknown", "kept")
	c.create(c.record("ann", "c"))
	c.deleteAll("ann", "", "c")
	c.wantMissing("ann", "c")
	c.wantListed("ann")
	c.wantListed("bob", bob)
}

func (c sessions) manyForOneUser() {
	ids := numbered("s", 300)
	all := make([]auth.SessionRecord, len(ids))
	c.spread(len(ids), "CreateSession", func(i int) error {
		all[i] = c.record("ann", ids[i])
		return c.store.CreateSession(c.ctx, all[i])
	})
	c.wantListed("ann", all...)
	c.deleteAll("ann", "", ids...)
	c.wantListed("ann")
}

func (c sessions) namesAreExact() {
	names := awkwardNames(maxID)
	var own, shared []auth.SessionRecord
	for _, name := range names {
		s := c.create(c.record(name, name))
		own = append(own, c.update(c.rotate(s, rotation(s)), jsonData(name)))
		shared = append(shared, c.create(c.record("shared", name)))
	}
	c.wantListed("shared", shared...)
	c.deleteAll("shared", names[0], names[1:]...)
	// Backwards, a name that acts as a pattern comes before those it matches.
	for i, name := range slices.Backward(names) {
		c.wantStored(own[i])
		c.wantListed(name, own[i])
		c.deleteAll(name, name)
		c.deleteAll(name, "", name)
	}
}

// pairsAreDistinct catches a store that joins user and id into one name.
func (c sessions) pairsAreDistinct() {
	var left, right []auth.SessionRecord
	for _, sep := range []string{"", ":", "/", ".", "|", "-", "_", " ", "}", "}:", `\:`} {
		left = append(left, c.create(c.record("a"+sep+"b", "c")))
		right = append(right, c.create(c.record("a", "b"+sep+"c")))
	}
	c.wantListed("a", right...)
	c.deleteAll("a", "", sessionIDs(right)...)
	for _, s := range left {
		c.wantStored(s)
		c.wantListed(s.UserID, s)
	}
}

func (c sessions) dataIsExact() {
	changing := c.create(c.record("bob", "s"))
	for i, data := range awkwardJSON() {
		s := c.record("ann", fmt.Sprint(i))
		s.Data = data
		c.create(s)
		c.wantStored(c.rotate(s, rotation(s)))
		changing = c.update(changing, data)
		c.wantListed("bob", changing)
	}
}

func (c sessions) sharesNoSlices() {
	spoil := func(s auth.SessionRecord) { scribble(s.Data, s.SecretHash, s.RetryHash) }
	want, given := c.record("ann", "s"), c.record("ann", "s")
	want.RetryHash, given.RetryHash = hash(1), hash(1)
	spoil(c.create(given))
	c.wantStored(want)

	data := jsonData("second")
	c.update(want, data)
	scribble(data)
	want = updated(want, jsonData("second"))
	c.wantStored(want)

	r := rotation(want)
	got, err := c.store.RotateSession(c.ctx, r)
	c.ok(err, "RotateSession")
	scribble(r.SecretHash, r.RetryHash)
	spoil(got)
	want = rotated(want, rotation(want))
	c.wantStored(want)

	got, err = c.store.GetSession(c.ctx, "ann", "s")
	c.ok(err, "GetSession")
	list, err := c.store.ListSessions(c.ctx, "ann")
	c.ok(err, "ListSessions")
	for _, s := range append(list, got) {
		spoil(s)
	}
	c.wantStored(want)
	c.wantListed("ann", want)
}

func (c sessions) endedContextDoesNothing() {
	s, rec := c.store, c.create(c.record("ann", "s"))
	c.failsWhenEnded("CreateSession", func(ctx context.Context) error { return s.CreateSession(ctx, c.record("ann", "new")) })
	c.failsWhenEnded("GetSession", func(ctx context.Context) error { return errOf(s.GetSession(ctx, "ann", "s")) })
	c.failsWhenEnded("RotateSession", func(ctx context.Context) error { return errOf(s.RotateSession(ctx, rotation(rec))) })
	c.failsWhenEnded("UpdateSession", func(ctx context.Context) error { return s.UpdateSession(ctx, "ann", "s", 1, jsonData("new")) })
	c.failsWhenEnded("ListSessions", func(ctx context.Context) error { return errOf(s.ListSessions(ctx, "ann")) })
	c.failsWhenEnded("DeleteSession", func(ctx context.Context) error { return s.DeleteSession(ctx, "ann", "s") })
	c.failsWhenEnded("DeleteSessions", func(ctx context.Context) error { return errOf(s.DeleteSessions(ctx, "ann", "")) })
	_ = s.SweepSessions(c.cancelled(), c.in(2*life)) // A sweep that does nothing need not fail.
	c.wantListed("ann", rec)
}
