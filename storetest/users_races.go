package storetest

import (
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/auth/auth"
)

func (c users) raceForID() {
	for _, id := range numbered("user", rounds) {
		keys := numbered(id+":", racers)
		w := c.oneWinner(auth.ErrConflict, "CreateUser with one id", func(i int) error {
			return c.store.CreateUser(c.ctx, newUser(id, keys[i]))
		})
		c.wantStored(newUser(id, keys[w]))
		c.wantFree(slices.Delete(keys, w, w+1)...)
	}
}

// raceForKeys has new and existing users want two keys, in both orders: claims
// made one by one can deadlock, or leave each racer with one and none the winner.
func (c users) raceForKeys() {
	for _, round := range numbered("round", rounds) {
		ids := numbered(round+"-", racers)
		exists := func(i int) bool { return i < racers/2 }
		wish := func(i int) auth.UserRecord {
			keys := []string{round + ":a", round + ":b"}
			return newUser(ids[i], keys[i%2], keys[1-i%2])
		}
		for i := 0; exists(i); i++ {
			c.create(newUser(ids[i]))
		}
		w := c.oneWinner(auth.ErrConflict, "CreateUser and UpdateUser with the same keys", func(i int) error {
			if exists(i) {
				return c.store.UpdateUser(c.ctx, wish(i))
			}
			return c.store.CreateUser(c.ctx, wish(i))
		})
		for i, id := range ids {
			switch {
			case i == w:
				want := wish(i)
				if exists(i) {
					want.Version++
				}
				c.wantStored(want)
			case exists(i):
				c.wantStored(newUser(id))
			default:
				c.wantMissing(id)
			}
		}
	}
}

func (c users) raceToUpdate() {
	ann := c.create(newUser("ann"))
	for _, round := range numbered("round", rounds) {
		// A loser that tidies up must not free the key that the winner wants too.
		shared, keys := round, numbered(round+":", racers)
		w := c.oneWinner(auth.ErrConflict, "UpdateUser of one version", func(i int) error {
			return c.store.UpdateUser(c.ctx, revised(ann, shared, keys[i]))
		})
		ann = revised(ann, shared, keys[w])
		ann.Version++
		c.wantStored(ann)
		c.wantFree(slices.Delete(keys, w, w+1)...)
	}
}

func (c users) raceToDelete() {
	for _, id := range numbered("user", rounds) {
		c.create(newUser(id, "key"))
		c.oneWinner(auth.ErrNotFound, "DeleteUser", func(int) error { return c.store.DeleteUser(c.ctx, id) })
		c.wantMissing(id)
	}
}

func (c users) raceUpdateWithDelete() {
	for _, id := range numbered("user", 2*rounds) {
		u := c.create(newUser(id, "old"))
		errs := together(
			func() error { return c.store.DeleteUser(c.ctx, id) },
			func() error { return c.store.UpdateUser(c.ctx, revised(u, "new")) },
		)
		c.ok(errs[0], "DeleteUser")
		c.won(errs[1], auth.ErrNotFound, "UpdateUser during DeleteUser")
		c.wantMissing(id)
		c.wantFree("old", "new")
	}
}

// raceFindWithUpdate requires that a reader sees only whole versions, never
// misses a key that stays, and never gets a user who has given the key up.
func (c users) raceFindWithUpdate() {
	at := func(version int64) auth.UserRecord {
		u := auth.UserRecord{ID: "ann", Version: version, Data: jsonData(version)}
		u.Keys = []string{"stays", fmt.Sprint("moves", version%2)}
		return u
	}
	c.create(at(1))
	var done atomic.Bool
	write := func() error {
		defer done.Store(true)
		for version := int64(1); version <= 4*rounds; version++ {
			u := at(version + 1)
			u.Version = version
			if err := c.store.UpdateUser(c.ctx, u); err != nil {
				return err
			}
		}
		return nil
	}
	find := func(key string) func() error {
		return poll(&done, func() error {
			got, err := c.store.FindUser(c.ctx, key)
			if errors.Is(err, auth.ErrNotFound) && key != "stays" {
				return nil
			} else if err != nil {
				return fmt.Errorf("FindUser(%q): %w", key, err)
			}
			want := at(got.Version)
			slices.Sort(got.Keys)
			slices.Sort(want.Keys)
			if !slices.Contains(got.Keys, key) || !slices.Equal(got.Keys, want.Keys) || !slices.Equal(got.Data, want.Data) {
				return fmt.Errorf("FindUser(%q): got %v with keys %q and data %q", key, got, got.Keys, got.Data)
			}
			return nil
		})
	}
	c.ok(errors.Join(together(write, find("stays"), find("moves0"))...), "FindUser during UpdateUser")
}
