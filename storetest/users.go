package storetest

import (
	"context"
	"fmt"
	"testing"

	"github.com/auth/auth"
)

// RunUsers checks an [auth.UserStore].
func RunUsers(t *testing.T, open func(t *testing.T) auth.UserStore) {
	check := func(name string, f func(users)) {
		run(t, name, func(p probe) { f(users{p, open(p.T)}) })
	}
	check("CreateClaimsAllOrNothing", users.createClaimsAllOrNothing)
	check("UpdateReplacesKeysAndData", users.updateReplacesKeysAndData)
	check("RefusedUpdateChangesNothing", users.refusedUpdateChangesNothing)
	check("UpdateNeverCreates", users.updateNeverCreates)
	check("DeleteFreesIDAndKeys", users.deleteFreesIDAndKeys)
	check("NamesAreExact", users.namesAreExact)
	check("DataIsExact", users.dataIsExact)
	check("SharesNoSlices", users.sharesNoSlices)
	check("EndedContextDoesNothing", users.endedContextDoesNothing)
	check("PagesListEveryoneOnce", users.pagesListEveryoneOnce)
	check("PagesSurviveChanges", users.pagesSurviveChanges)
	check("RaceForID", users.raceForID)
	check("RaceForKeys", users.raceForKeys)
	check("RaceToUpdate", users.raceToUpdate)
	check("RaceToDelete", users.raceToDelete)
	check("RaceUpdateWithDelete", users.raceUpdateWithDelete)
	check("RaceFindWithUpdate", users.raceFindWithUpdate)
}

type users struct {
	probe
	store auth.UserStore
}

func newUser(id string, keys ...string) auth.UserRecord {
	return auth.UserRecord{ID: id, Version: 1, Keys: keys, Data: jsonData(id, keys)}
}

// revised returns the update that gives a user other keys and data.
func revised(u auth.UserRecord, keys ...string) auth.UserRecord {
	u.Keys, u.Data = keys, jsonData(u.ID, u.Version, keys)
	return u
}

func (c users) create(u auth.UserRecord) auth.UserRecord {
	c.Helper()
	c.ok(c.store.CreateUser(c.ctx, u), fmt.Sprintf("CreateUser(%q)", u.ID))
	return u
}

// update returns the record that the store should then have.
func (c users) update(u auth.UserRecord) auth.UserRecord {
	c.Helper()
	c.ok(c.store.UpdateUser(c.ctx, u), fmt.Sprintf("UpdateUser(%q)", u.ID))
	u.Version++
	return u
}

func (c users) same(got, want auth.UserRecord, call string) {
	c.Helper()
	if got.ID != want.ID {
		c.Fatalf("%s: got %v, want %v", call, got, want)
	}
	c.sameNumber(got.Version, want.Version, call+": Version")
	c.sameStrings(got.Keys, want.Keys, call+": Keys")
	c.sameBytes(got.Data, want.Data, call+": Data")
}

// wantStored looks a user up by id and by each key.
func (c users) wantStored(want auth.UserRecord) {
	c.Helper()
	call := fmt.Sprintf("GetUser(%q)", want.ID)
	got, err := c.store.GetUser(c.ctx, want.ID)
	c.ok(err, call)
	c.same(got, want, call)
	for _, key := range want.Keys {
		call = fmt.Sprintf("FindUser(%q)", key)
		got, err = c.store.FindUser(c.ctx, key)
		c.ok(err, call)
		c.same(got, want, call)
	}
}

func (c users) wantMissing(id string) {
	c.Helper()
	c.refused(errOf(c.store.GetUser(c.ctx, id)), auth.ErrNotFound, fmt.Sprintf("GetUser(%q)", id))
}

// wantFree also claims the keys, since a stale claim can hide from FindUser.
func (c users) wantFree(keys ...string) {
	c.Helper()
	for _, key := range keys {
		c.refused(errOf(c.store.FindUser(c.ctx, key)), auth.ErrNotFound, fmt.Sprintf("FindUser(%q)", key))
	}
	c.ok(c.store.CreateUser(c.ctx, newUser("claimant", keys...)), fmt.Sprintf("CreateUser with the free keys %q", keys))
	c.ok(c.store.DeleteUser(c.ctx, "claimant"), "DeleteUser")
}

func (c users) createClaimsAllOrNothing() {
	c.wantMissing("ann")
	ann := c.create(newUser("ann", "email:ann@example.com", "name:ann"))

	c.refused(c.store.CreateUser(c.ctx, ann), auth.ErrConflict, "CreateUser of the same record again")
	c.refused(c.store.CreateUser(c.ctx, newUser("ann", "a")), auth.ErrConflict, "CreateUser with a taken id")
	c.refused(c.store.CreateUser(c.ctx, newUser("bob", "b", "name:ann", "z")), auth.ErrConflict, "CreateUser with a taken key")
	c.wantStored(ann)
	c.wantMissing("bob")
	c.wantFree("a", "b", "z")

	// Having no keys is not a key that two users can clash on.
	c.wantStored(c.create(newUser("bob")))
	c.wantStored(c.create(newUser("cy")))
	c.wantStored(c.create(newUser("di", numbered("passkey:", 50)...)))
}

func (c users) updateReplacesKeysAndData() {
	bob := c.create(newUser("bob", "other"))
	ann := c.create(newUser("ann", "kept", "old"))
	ann = c.update(revised(ann, "new", "kept"))
	c.wantStored(ann)
	c.wantFree("old")

	ann = c.update(ann) // An update that changes nothing still counts.
	c.wantStored(ann)
	ann = c.update(revised(ann))
	c.wantStored(ann)
	c.wantFree("new", "kept")
	c.wantStored(bob)

	high := newUser("high")
	high.Version = 1 << 40
	c.wantStored(c.update(c.create(high)))
}

func (c users) refusedUpdateChangesNothing() {
	bob := c.create(newUser("bob", "taken"))
	ann := c.update(c.create(newUser("ann", "own")))
	for _, version := range []int64{0, 1, 3} {
		u := revised(ann, "a")
		u.Version = version
		c.refused(c.store.UpdateUser(c.ctx, u), auth.ErrConflict, fmt.Sprintf("UpdateUser of version 2 as %d", version))
	}
	c.refused(c.store.UpdateUser(c.ctx, revised(ann, "b", "taken", "z")), auth.ErrConflict, "UpdateUser with a taken key")
	c.wantStored(ann)
	c.wantStored(bob)
	c.wantFree("a", "b", "z")
}

func (c users) updateNeverCreates() {
	c.create(newUser("deleted"))
	c.ok(c.store.DeleteUser(c.ctx, "deleted"), "DeleteUser")
	for _, id := range []string{"unknown", "deleted"} {
		for version := range int64(2) {
			u := newUser(id, "key")
			u.Version = version
			c.refused(c.store.UpdateUser(c.ctx, u), auth.ErrNotFound, "UpdateUser of a missing user")
		}
		c.wantMissing(id)
	}
	c.wantFree("key")
}

func (c users) deleteFreesIDAndKeys() {
	ann := c.update(revised(c.create(newUser("ann", "passed on", "a")), "a", "b"))
	bob := c.create(newUser("bob", "passed on"))
	c.ok(c.store.DeleteUser(c.ctx, ann.ID), "DeleteUser")
	c.refused(c.store.DeleteUser(c.ctx, ann.ID), auth.ErrNotFound, "DeleteUser again")
	c.wantMissing(ann.ID)
	c.wantListed(10, bob)

	// Whoever gets the id next does not inherit the keys.
	c.wantStored(c.create(newUser(ann.ID, "c")))
	c.wantFree("a", "b")
	c.wantStored(bob)
}

func (c users) namesAreExact() {
	ids, keys := awkwardNames(maxID), awkwardNames(maxKey)
	all := make([]auth.UserRecord, len(ids))
	for i, id := range ids {
		// Most keys are also the id of another user.
		key := keys[(i+1)%len(keys)]
		c.wantMissing(id)
		c.refused(errOf(c.store.FindUser(c.ctx, key)), auth.ErrNotFound, fmt.Sprintf("FindUser(%q)", key))
		all[i] = c.update(c.create(newUser(id, key)))
	}
	c.wantListed(1, all...) // Each id gets its turn in a cursor.
	for _, u := range all {
		c.wantStored(u)
		c.ok(c.store.DeleteUser(c.ctx, u.ID), fmt.Sprintf("DeleteUser(%q)", u.ID))
	}
	c.wantListed(10)
}

func (c users) dataIsExact() {
	updated := c.create(newUser("updated"))
	for i, data := range awkwardJSON() {
		u := newUser(fmt.Sprint(i), fmt.Sprint("key", i))
		u.Data, updated.Data = data, data
		c.wantStored(c.create(u))
		updated = c.update(updated)
		c.wantStored(updated)
	}
}

func (c users) sharesNoSlices() {
	spoil := func(u auth.UserRecord) {
		scribble(u.Data)
		for i := range u.Keys {
			u.Keys[i] = "spoilt"
		}
	}
	fresh := func() auth.UserRecord { return newUser("ann", "b", "a") }
	want := fresh()
	spoil(c.create(fresh()))
	c.wantStored(want)
	spoil(c.update(fresh()))
	want.Version++
	c.wantStored(want)

	got, err := c.store.GetUser(c.ctx, "ann")
	c.ok(err, "GetUser")
	spoil(got)
	got, err = c.store.FindUser(c.ctx, "a")
	c.ok(err, "FindUser")
	spoil(got)
	for _, u := range c.list(10, func([]auth.UserRecord) {}) {
		spoil(u)
	}
	c.wantStored(want)
}

func (c users) endedContextDoesNothing() {
	s, ann := c.store, c.create(newUser("ann", "a"))
	c.failsWhenEnded("CreateUser", func(ctx context.Context) error { return s.CreateUser(ctx, newUser("bob", "b")) })
	c.failsWhenEnded("GetUser", func(ctx context.Context) error { return errOf(s.GetUser(ctx, "ann")) })
	c.failsWhenEnded("FindUser", func(ctx context.Context) error { return errOf(s.FindUser(ctx, "a")) })
	c.failsWhenEnded("UpdateUser", func(ctx context.Context) error { return s.UpdateUser(ctx, revised(ann, "c")) })
	c.failsWhenEnded("DeleteUser", func(ctx context.Context) error { return s.DeleteUser(ctx, "ann") })
	c.failsWhenEnded("ListUsers", func(ctx context.Context) error {
		_, _, err := s.ListUsers(ctx, "", 1)
		return err
	})
	c.wantStored(ann)
	c.wantMissing("bob")
	c.wantFree("b", "c")
}
