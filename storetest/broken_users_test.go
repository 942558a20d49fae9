package storetest_test

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/auth/auth"
)

func userFaults() []fault {
	return []fault{
		{"a refused user is half made", "Users/CreateClaimsAllOrNothing", `GetUser("bob")`, func(h *hooks, m auth.Store) {
			h.createUser = func(c ctx, u user) error {
				err := m.CreateUser(c, u)
				u.Keys = nil
				_ = m.CreateUser(c, u)
				return err
			}
		}},
		{"an update keeps old keys", "Users/UpdateReplacesKeysAndData", `"old" is there`, func(h *hooks, m auth.Store) {
			h.updateUser = func(c ctx, u user) error {
				old, _ := m.GetUser(c, u.ID)
				u.Keys = slices.Compact(slices.Sorted(slices.Values(slices.Concat(u.Keys, old.Keys))))
				return m.UpdateUser(c, u)
			}
		}},
		{"an update ignores the version", "Users/RefusedUpdateChangesNothing", "UpdateUser of version", func(h *hooks, m auth.Store) {
			h.updateUser = func(c ctx, u user) error { return forceUpdate(c, m, u) }
		}},
		{"an update creates a user", "Users/UpdateNeverCreates", "UpdateUser of a missing user", func(h *hooks, m auth.Store) {
			h.updateUser = func(c ctx, u user) error {
				if err := m.UpdateUser(c, u); !errors.Is(err, auth.ErrNotFound) {
					return err
				}
				return m.CreateUser(c, u)
			}
		}},
		{"a deleted user keeps the keys", "Users/DeleteFreesIDAndKeys", "CreateUser with the free keys", func(h *hooks, m auth.Store) {
			var stale []string
			h.deleteUser = func(c ctx, id string) error {
				u, _ := m.GetUser(c, id)
				stale = append(stale, u.Keys...)
				return m.DeleteUser(c, id)
			}
			h.createUser = func(c ctx, u user) error {
				if slices.Contains(stale, u.Keys[0]) {
					return auth.ErrConflict
				}
				return m.CreateUser(c, u)
			}
		}},
		{"keys ignore case", "Users/NamesAreExact", `FindUser("ANN")`, func(h *hooks, m auth.Store) {
			h.findUser = func(c ctx, key string) (user, error) {
				if u, err := m.FindUser(c, key); err == nil {
					return u, nil
				}
				return m.FindUser(c, key[:1]+strings.ToLower(key[1:]))
			}
		}},
		{"user data is parsed", "Users/DataIsExact", "Data", func(h *hooks, m auth.Store) {
			h.createUser = func(c ctx, u user) error {
				u.Data, _ = json.Marshal(json.RawMessage(u.Data))
				return m.CreateUser(c, u)
			}
		}},
		{"a user's keys are shared", "Users/SharesNoSlices", "Keys", func(h *hooks, m auth.Store) {
			var keys []string
			h.createUser = func(c ctx, u user) error { keys = u.Keys; return m.CreateUser(c, u) }
			h.getUser = func(c ctx, id string) (user, error) {
				u, err := m.GetUser(c, id)
				u.Keys = keys
				return u, err
			}
		}},
		{"an outage is reported as not found", "Users/EndedContextDoesNothing", "want an outage", func(h *hooks, m auth.Store) {
			h.getUser = func(c ctx, id string) (user, error) {
				if u, err := m.GetUser(c, id); err == nil {
					return u, nil
				}
				return user{}, auth.ErrNotFound
			}
		}},
		{"a user is deleted after the context ended", "Users/EndedContextDoesNothing", `GetUser("ann")`, func(h *hooks, m auth.Store) {
			h.deleteUser = func(c ctx, id string) error { _ = m.DeleteUser(context.WithoutCancel(c), id); return c.Err() }
		}},
		{"a page is too long", "Users/PagesListEveryoneOnce", "with a limit of 1", func(h *hooks, m auth.Store) {
			h.listUsers = func(c ctx, cursor string, limit int) ([]user, string, error) { return m.ListUsers(c, cursor, limit+1) }
		}},
		{"a cursor is an offset", "Users/PagesSurviveChanges", "is missing", func(h *hooks, m auth.Store) {
			h.listUsers = func(c ctx, cursor string, limit int) ([]user, string, error) {
				offset, _ := strconv.Atoi(cursor)
				all, next, err := m.ListUsers(c, "", offset+limit)
				if next != "" {
					next = strconv.Itoa(offset + limit)
				}
				return all[min(offset, len(all)):], next, err
			}
		}},
		{"an id is checked and then taken", "Users/RaceForID", "want exactly one", func(h *hooks, m auth.Store) {
			h.createUser = func(c ctx, u user) error {
				if _, err := m.GetUser(c, u.ID); err == nil {
					return auth.ErrConflict
				}
				roundTrip()
				_ = m.CreateUser(c, u)
				return nil
			}
		}},
		{"keys are checked and then claimed", "Users/RaceForKeys", "want exactly one", func(h *hooks, m auth.Store) {
			h.updateUser = func(c ctx, u user) error {
				if _, err := m.FindUser(c, u.Keys[0]); err == nil {
					return auth.ErrConflict
				}
				roundTrip()
				_ = m.UpdateUser(c, u)
				return nil
			}
			h.createUser = func(c ctx, u user) error { roundTrip(); return m.CreateUser(c, u) }
		}},
		{"a user's swap is not atomic", "Users/RaceToUpdate", "want exactly one", func(h *hooks, m auth.Store) {
			h.updateUser = func(c ctx, u user) error {
				if old, _ := m.GetUser(c, u.ID); old.Version != u.Version {
					return auth.ErrConflict
				}
				roundTrip()
				return forceUpdate(c, m, u)
			}
		}},
		{"a user's deletion is not atomic", "Users/RaceToDelete", "want exactly one", func(h *hooks, m auth.Store) {
			h.deleteUser = func(c ctx, id string) error {
				_, err := m.GetUser(c, id)
				roundTrip()
				_ = m.DeleteUser(c, id)
				return err
			}
		}},
		{"an update revives a user", "Users/RaceUpdateWithDelete", "GetUser", func(h *hooks, m auth.Store) {
			h.deleteUser = func(c ctx, id string) error { halfway(); return m.DeleteUser(c, id) }
			h.updateUser = func(c ctx, u user) error {
				if _, err := m.GetUser(c, u.ID); err != nil {
					return err
				}
				roundTrip()
				if m.UpdateUser(c, u) != nil {
					return m.CreateUser(c, u)
				}
				return nil
			}
		}},
		{"a look-up trusts a stale index", "Users/RaceFindWithUpdate", `FindUser("moves0")`, func(h *hooks, m auth.Store) {
			h.updateUser = func(c ctx, u user) error { roundTrip(); return m.UpdateUser(c, u) }
			h.findUser = func(c ctx, key string) (user, error) {
				u, err := m.FindUser(c, key)
				if err != nil {
					return u, err
				}
				roundTrip()
				return m.GetUser(c, u.ID)
			}
		}},
	}
}

func forceUpdate(c ctx, m auth.Store, u user) error {
	old, _ := m.GetUser(c, u.ID)
	u.Version = old.Version
	return m.UpdateUser(c, u)
}
