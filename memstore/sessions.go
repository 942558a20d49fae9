package memstore

import (
	"context"
	"crypto/subtle"
	"slices"
	"sync"
	"time"

	"github.com/auth/auth"
)

type sessionTable struct {
	mu     sync.RWMutex
	byUser map[string]map[string]*auth.SessionRecord // a user without sessions has no entry
}

// CreateSession implements [auth.SessionStore].
func (s *Store) CreateSession(ctx context.Context, rec auth.SessionRecord) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	rec = cloneSession(&rec)
	t := s.sessions
	t.mu.Lock()
	defer t.mu.Unlock()
	own := t.byUser[rec.UserID]
	if own[rec.ID] != nil {
		return auth.ErrConflict
	}
	if own == nil {
		own = map[string]*auth.SessionRecord{}
		t.byUser[rec.UserID] = own
	}
	own[rec.ID] = &rec
	return nil
}

// GetSession implements [auth.SessionStore].
func (s *Store) GetSession(ctx context.Context, userID, id string) (auth.SessionRecord, error) {
	if err := ctx.Err(); err != nil {
		return auth.SessionRecord{}, err
	}
	t := s.sessions
	t.mu.RLock()
	defer t.mu.RUnlock()
	rec := t.byUser[userID][id]
	if rec == nil {
		return auth.SessionRecord{}, auth.ErrNotFound
	}
	return cloneSession(rec), nil
}

// RotateSession implements [auth.SessionStore].
func (s *Store) RotateSession(ctx context.Context, r auth.Rotation) (auth.SessionRecord, error) {
	if err := ctx.Err(); err != nil {
		return auth.SessionRecord{}, err
	}
	t := s.sessions
	t.mu.Lock()
	defer t.mu.Unlock()
	rec := t.byUser[r.UserID][r.ID]
	if rec == nil || !live(r.Now, rec.ExpiresAt) || rec.Generation > r.Generation ||
		subtle.ConstantTimeCompare(rec.SecretHash, r.SecretHash) != 1 {
		return auth.SessionRecord{}, auth.ErrConflict
	}
	rec.Generation = r.Generation + 1
	rec.RetryHash = slices.Clone(r.RetryHash)
	rec.RotatedAt = r.Now
	rec.ExpiresAt = r.ExpiresAt
	if rec.Deadline.Before(r.ExpiresAt) {
		rec.ExpiresAt = rec.Deadline
	}
	return cloneSession(rec), nil
}

// UpdateSession implements [auth.SessionStore].
func (s *Store) UpdateSession(ctx context.Context, userID, id string, version int64, data []byte) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	t := s.sessions
	t.mu.Lock()
	defer t.mu.Unlock()
	rec := t.byUser[userID][id]
	if rec == nil {
		return auth.ErrNotFound
	}
	if rec.Version != version {
		return auth.ErrConflict
	}
	rec.Version++
	rec.Data = slices.Clone(data)
	return nil
}

// ListSessions implements [auth.SessionStore].
func (s *Store) ListSessions(ctx context.Context, userID string) ([]auth.SessionRecord, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	t := s.sessions
	t.mu.RLock()
	defer t.mu.RUnlock()
	own := t.byUser[userID]
	list := make([]auth.SessionRecord, 0, len(own))
	for _, rec := range own {
		list = append(list, cloneSession(rec))
	}
	return list, nil
}

// DeleteSession implements [auth.SessionStore].
func (s *Store) DeleteSession(ctx context.Context, userID, id string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	t := s.sessions
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byUser[userID][id] == nil {
		return auth.ErrNotFound
	}
	t.remove(userID, id)
	return nil
}

// DeleteSessions implements [auth.SessionStore].
func (s *Store) DeleteSessions(ctx context.Context, userID, keep string) ([]string, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	t := s.sessions
	t.mu.Lock()
	defer t.mu.Unlock()
	var removed []string
	for id := range t.byUser[userID] {
		if id != keep {
			t.remove(userID, id)
			removed = append(removed, id)
		}
	}
	return removed, nil
}

// SweepSessions implements [auth.SessionStore].
func (s *Store) SweepSessions(ctx context.Context, now time.Time) error {
	t := s.sessions
	return sweep(ctx, &t.mu, t.byUser, func(own map[string]*auth.SessionRecord) bool {
		for id, rec := range own {
			if !live(now, rec.ExpiresAt) {
				delete(own, id)
			}
		}
		return len(own) == 0
	})
}

func (t *sessionTable) remove(userID, id string) {
	own := t.byUser[userID]
	delete(own, id)
	if len(own) == 0 {
		delete(t.byUser, userID)
	}
}

func cloneSession(rec *auth.SessionRecord) auth.SessionRecord {
	c := *rec
	c.Data, c.SecretHash, c.RetryHash = slices.Clone(c.Data), slices.Clone(c.SecretHash), slices.Clone(c.RetryHash)
	return c
}
