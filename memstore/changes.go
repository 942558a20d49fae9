package memstore

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/auth/auth"
)

// maxChanges bounds the log. A reader that falls further behind gets a gap.
const maxChanges = 8192

// changeLog numbers its entries from one. A cursor is the log's name and the
// number of the last entry that the reader has seen.
type changeLog struct {
	name string // random, so that the cursor of another log is recognised

	mu      sync.RWMutex
	dropped uint64 // how many entries came before entries[0]
	entries []change
}

type change struct {
	userID    string
	expiresAt time.Time
}

// AppendChange implements [auth.ChangeStore].
func (s *Store) AppendChange(ctx context.Context, userID string, _, expiresAt time.Time) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	l := s.changes
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.entries) == maxChanges {
		l.drop(1)
	}
	l.entries = append(l.entries, change{userID, expiresAt})
	return nil
}

// ReadChanges implements [auth.ChangeStore].
func (s *Store) ReadChanges(ctx context.Context, cursor string) (auth.Changes, error) {
	if err := ctx.Err(); err != nil {
		return auth.Changes{}, err
	}
	l := s.changes
	l.mu.RLock()
	defer l.mu.RUnlock()
	end := l.dropped + uint64(len(l.entries))
	changes := auth.Changes{Cursor: l.name + "." + strconv.FormatUint(end, 10)}

	name, number, _ := strings.Cut(cursor, ".")
	seen, err := strconv.ParseUint(number, 10, 64)
	changes.Gap = err != nil || name != l.name || seen < l.dropped || seen > end
	if !changes.Gap {
		for _, c := range l.entries[seen-l.dropped:] {
			changes.UserIDs = append(changes.UserIDs, c.userID)
		}
	}
	return changes, nil
}

// SweepChanges implements [auth.ChangeStore]. An expired entry stays until
// those before it have gone, since a hole would cost readers a gap.
func (s *Store) SweepChanges(ctx context.Context, now time.Time) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	l := s.changes
	l.mu.Lock()
	defer l.mu.Unlock()
	n := slices.IndexFunc(l.entries, func(c change) bool { return live(now, c.expiresAt) })
	if n < 0 {
		n = len(l.entries)
	}
	l.drop(n)
	return nil
}

// drop removes the n oldest entries.
func (l *changeLog) drop(n int) {
	clear(l.entries[:n])
	l.entries = l.entries[n:]
	l.dropped += uint64(n)
}
