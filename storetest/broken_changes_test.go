package storetest_test

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/auth/auth"
)

// bendRead makes a store that alters what ReadChanges returns.
func bendRead(bend func(cursor string, got *auth.Changes)) func(*hooks, auth.Store) {
	return func(h *hooks, m auth.Store) {
		h.readChanges = func(c ctx, cursor string) (auth.Changes, error) {
			got, err := m.ReadChanges(c, cursor)
			bend(cursor, &got)
			return got, err
		}
	}
}

// sequenceLog makes a log whose cursor is a bare position, and whose entries
// are numbered a little before they can be read.
func sequenceLog(h *hooks, _ auth.Store) {
	var mu sync.Mutex
	var entries []string
	h.appendChange = func(_ ctx, userID string, _, _ time.Time) error {
		mu.Lock()
		n := len(entries)
		entries = append(entries, "")
		mu.Unlock()
		roundTrip()
		mu.Lock()
		defer mu.Unlock()
		entries[n] = userID
		return nil
	}
	h.readChanges = func(_ ctx, cursor string) (auth.Changes, error) {
		mu.Lock()
		defer mu.Unlock()
		seen, err := strconv.Atoi(cursor)
		got := auth.Changes{Gap: err != nil || seen > len(entries), Cursor: strconv.Itoa(len(entries))}
		if !got.Gap {
			got.UserIDs = slices.DeleteFunc(slices.Clone(entries[seen:]), func(id string) bool { return id == "" })
		}
		return got, nil
	}
}

func changeFaults() []fault {
	neverAGap := bendRead(func(cursor string, got *auth.Changes) { got.Gap = cursor == "" })
	return []fault{
		{"a user is logged only once", "Changes/ReadsFromCursorToEnd", `"ann" is missing`, func(h *hooks, m auth.Store) {
			logged := map[string]bool{}
			h.appendChange = func(c ctx, userID string, now, end time.Time) error {
				if logged[userID] {
					return nil
				}
				logged[userID] = true
				return m.AppendChange(c, userID, now, end)
			}
		}},
		{"an empty log is a gap", "Changes/QuietLogHasNoGap", "got a gap", bendRead(func(_ string, got *auth.Changes) {
			got.Gap = len(got.UserIDs) == 0
		})},
		{"any cursor is believed", "Changes/UnknownCursorIsAGap", "got no gap", neverAGap},
		{"a cursor is only a position", "Changes/AnotherLogsCursorIsAGap", "got no gap", sequenceLog},
		{"a backlog is cut without a gap", "Changes/BacklogIsWholeOrAGap", "without a gap", bendRead(func(_ string, got *auth.Changes) {
			got.UserIDs = got.UserIDs[:min(1000, len(got.UserIDs))]
		})},
		{"a sweep drops entries without a gap", "Changes/SweepHidesNothing", "without a gap", neverAGap},
		{"a sweep drops live entries", "Changes/SweepSparesCurrentReaders", "got a gap", func(h *hooks, m auth.Store) {
			h.sweepChanges = func(c ctx, now time.Time) error { return m.SweepChanges(c, now.AddDate(1, 0, 0)) }
		}},
		{"entries are joined with commas", "Changes/IDsAreExact", `"a,b" is missing`, bendRead(func(_ string, got *auth.Changes) {
			got.UserIDs = strings.Split(strings.Join(got.UserIDs, ","), ",")
		})},
		{"entries are shared", "Changes/SharesNoSlices", "is missing", func(h *hooks, m auth.Store) {
			cache := map[string][]string{}
			bendRead(func(cursor string, got *auth.Changes) {
				if cache[cursor] == nil {
					cache[cursor] = got.UserIDs
				}
				got.UserIDs = cache[cursor]
			})(h, m)
		}},
		{"an append ignores its context", "Changes/EndedContextDoesNothing", "AppendChange after", func(h *hooks, m auth.Store) {
			h.appendChange = func(c ctx, userID string, now, end time.Time) error {
				return m.AppendChange(context.WithoutCancel(c), userID, now, end)
			}
		}},
		{"entries appear behind a cursor", "Changes/RaceReadWithAppend", "is missing", sequenceLog},
		{"users and tickets share their names", "PartsAreSeparate", "CreateTicket", func(h *hooks, m auth.Store) {
			h.createTicket = func(c ctx, key string, data []byte, now, end time.Time) error {
				if _, err := m.GetUser(c, key); err == nil {
					return auth.ErrConflict
				}
				return m.CreateTicket(c, key, data, now, end)
			}
		}},
	}
}
