package storetest

import (
	"fmt"
	"slices"

	"github.com/auth/auth"
)

// maxPages leaves room for many short pages, yet stops an endless listing.
const maxPages = 20_000

// list pages through all users and calls between after each page but the last.
func (c users) list(limit int, between func(page []auth.UserRecord)) []auth.UserRecord {
	c.Helper()
	var all []auth.UserRecord
	var cursor string
	for range maxPages {
		page, next, err := c.store.ListUsers(c.ctx, cursor, limit)
		c.ok(err, fmt.Sprintf("ListUsers(%q, %d)", cursor, limit))
		if len(page) > limit {
			c.Fatalf("ListUsers: got %d users with a limit of %d", len(page), limit)
		}
		all = append(all, page...)
		if next == "" {
			return all
		}
		between(page)
		cursor = next
	}
	c.Fatalf("ListUsers: no end after %d pages", maxPages)
	return nil
}

func (c users) wantListed(limit int, want ...auth.UserRecord) {
	c.Helper()
	call := fmt.Sprintf("ListUsers in pages of %d", limit)
	got := c.list(limit, func([]auth.UserRecord) {})
	c.sameStrings(userIDs(got), userIDs(want), call)
	for _, u := range got {
		c.same(u, want[slices.IndexFunc(want, func(w auth.UserRecord) bool { return w.ID == u.ID })], call)
	}
}

func userIDs(list []auth.UserRecord) []string {
	ids := make([]string, len(list))
	for i, u := range list {
		ids[i] = u.ID
	}
	return ids
}

func (c users) pagesListEveryoneOnce() {
	c.wantListed(1)
	const n = 24
	all := []auth.UserRecord{c.create(newUser("keyless"))}
	for _, id := range numbered("user", n-1) {
		all = append(all, c.create(newUser(id, "email:"+id, "name:"+id)))
	}
	for _, limit := range []int{1, 5, n / 2, n - 1, n, n + 1, 1000} {
		c.wantListed(limit, all...)
	}
}

// pagesSurviveChanges catches cursors that are offsets, that need their user to
// remain, or that follow an order which an update changes.
func (c users) pagesSurviveChanges() {
	ids := numbered("m", 30)
	for _, id := range ids {
		c.create(newUser(id))
	}
	var transient []string
	got := userIDs(c.list(4, func(page []auth.UserRecord) {
		if len(page) == 0 || len(transient) >= 12 {
			return
		}
		last := page[len(page)-1].ID
		for _, u := range page[:len(page)-1] {
			c.update(u)
		}
		c.ok(c.store.DeleteUser(c.ctx, last), "DeleteUser")
		if transient = append(transient, last); len(transient) > 2 {
			early, late := fmt.Sprint("a", len(transient)), fmt.Sprint("z", len(transient))
			transient = append(transient, c.create(newUser(early)).ID, c.create(newUser(late)).ID)
		}
	}))
	isTransient := func(id string) bool { return slices.Contains(transient, id) }
	c.sameStrings(slices.DeleteFunc(got, isTransient), slices.DeleteFunc(ids, isTransient), "ListUsers while users come and go")
}
