package memstore

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/auth/auth"
)

type userTable struct {
	mu      sync.RWMutex
	byID    map[string]auth.UserRecord
	holders map[string]string // key to user id
}

// CreateUser implements [auth.UserStore].
func (s *Store) CreateUser(ctx context.Context, u auth.UserRecord) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	t := s.users
	t.mu.Lock()
	defer t.mu.Unlock()
	if _, taken := t.byID[u.ID]; taken || t.clashes(u) {
		return auth.ErrConflict
	}
	t.put(u)
	return nil
}

// GetUser implements [auth.UserStore].
func (s *Store) GetUser(ctx context.Context, id string) (auth.UserRecord, error) {
	if err := ctx.Err(); err != nil {
		return auth.UserRecord{}, err
	}
	t := s.users
	t.mu.RLock()
	defer t.mu.RUnlock()
	u, ok := t.byID[id]
	if !ok {
		return auth.UserRecord{}, auth.ErrNotFound
	}
	return cloneUser(u), nil
}

// FindUser implements [auth.UserStore].
func (s *Store) FindUser(ctx context.Context, key string) (auth.UserRecord, error) {
	if err := ctx.Err(); err != nil {
		return auth.UserRecord{}, err
	}
	t := s.users
	t.mu.RLock()
	defer t.mu.RUnlock()
	id, ok := t.holders[key]
	if !ok {
		return auth.UserRecord{}, auth.ErrNotFound
	}
	return cloneUser(t.byID[id]), nil
}

// UpdateUser implements [auth.UserStore].
func (s *Store) UpdateUser(ctx context.Context, u auth.UserRecord) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	t := s.users
	t.mu.Lock()
	defer t.mu.Unlock()
	old, ok := t.byID[u.ID]
	if !ok {
		return auth.ErrNotFound
	}
	if old.Version != u.Version || t.clashes(u) {
		return auth.ErrConflict
	}
	t.remove(old)
	u.Version++
	t.put(u)
	return nil
}

// DeleteUser implements [auth.UserStore].
func (s *Store) DeleteUser(ctx context.Context, id string) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	t := s.users
	t.mu.Lock()
	defer t.mu.Unlock()
	u, ok := t.byID[id]
	if !ok {
		return auth.ErrNotFound
	}
	t.remove(u)
	return nil
}

// ListUsers implements [auth.UserStore]. It lists in the order of ids, and
// looks at every user for each page.
func (s *Store) ListUsers(ctx context.Context, cursor string, limit int) ([]auth.UserRecord, string, error) {
	if err := ctx.Err(); err != nil {
		return nil, "", err
	}
	if limit < 1 {
		return nil, "", fmt.Errorf("memstore: the limit of a page is %d and must be at least 1", limit)
	}
	t := s.users
	t.mu.RLock()
	defer t.mu.RUnlock()

	// Keep only the lowest ids, so that a page does not sort the whole table.
	// Once ids has been cut, next is the highest id that can be on the page.
	var ids []string
	var next string
	cut := func() {
		slices.Sort(ids)
		if len(ids) > limit {
			ids, next = ids[:limit], ids[limit-1]
		}
	}
	for id := range t.byID {
		if id <= cursor || (next != "" && id > next) {
			continue
		}
		if ids = append(ids, id); len(ids)/2 > limit {
			cut()
		}
	}
	cut()

	users := make([]auth.UserRecord, len(ids))
	for i, id := range ids {
		users[i] = cloneUser(t.byID[id])
	}
	return users, next, nil
}

// clashes reports whether another user holds one of u's keys.
func (t *userTable) clashes(u auth.UserRecord) bool {
	return slices.ContainsFunc(u.Keys, func(key string) bool {
		holder, taken := t.holders[key]
		return taken && holder != u.ID
	})
}

func (t *userTable) put(u auth.UserRecord) {
	t.byID[u.ID] = cloneUser(u)
	for _, key := range u.Keys {
		t.holders[key] = u.ID
	}
}

func (t *userTable) remove(u auth.UserRecord) {
	delete(t.byID, u.ID)
	for _, key := range u.Keys {
		delete(t.holders, key)
	}
}

func cloneUser(u auth.UserRecord) auth.UserRecord {
	u.Keys, u.Data = slices.Clone(u.Keys), slices.Clone(u.Data)
	return u
}
