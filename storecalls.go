package auth

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime/debug"
	"time"
)

// boundedSessions and boundedStore are the only callers of the host's store.
// They give each call a deadline, and turn every error into an outage but the
// sentinels that the contract gives to that method.
type boundedSessions struct {
	sessions SessionStore
	timeout  time.Duration
}

type boundedStore struct {
	boundedSessions
	all Store
}

func fetch[T any](ctx context.Context, timeout time.Duration, call func(context.Context) (T, error), expected ...error) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	v, err := unpanicked(ctx, call)
	if err == nil {
		return v, nil
	}
	var zero T
	for _, sentinel := range expected {
		if errors.Is(err, sentinel) {
			return zero, sentinel
		}
	}
	return zero, outage(err)
}

// unpanicked is for the calls that are made in the background, where a store's panic
// would end the process.
func unpanicked[T any](ctx context.Context, call func(context.Context) (T, error)) (_ T, err error) {
	defer func() {
		if v := recover(); v != nil {
			err = fmt.Errorf("the store panicked: %v\n%s", v, debug.Stack())
		}
	}()
	return call(ctx)
}

func (s boundedSessions) do(ctx context.Context, call func(context.Context) error, expected ...error) error {
	_, err := fetch(ctx, s.timeout, func(ctx context.Context) (struct{}, error) { return struct{}{}, call(ctx) }, expected...)
	return err
}

func (s boundedSessions) createSession(ctx context.Context, r SessionRecord) error {
	return s.do(ctx, func(ctx context.Context) error { return s.sessions.CreateSession(ctx, r) })
}

func (s boundedSessions) getSession(ctx context.Context, userID, id string) (SessionRecord, error) {
	return fetch(ctx, s.timeout, func(ctx context.Context) (SessionRecord, error) {
		return s.sessions.GetSession(ctx, userID, id)
	}, ErrNotFound)
}

func (s boundedSessions) rotateSession(ctx context.Context, r Rotation) (SessionRecord, error) {
	return fetch(ctx, s.timeout, func(ctx context.Context) (SessionRecord, error) {
		return s.sessions.RotateSession(ctx, r)
	}, ErrConflict)
}

func (s boundedSessions) updateSession(ctx context.Context, r SessionRecord) error {
	return s.do(ctx, func(ctx context.Context) error {
		return s.sessions.UpdateSession(ctx, r.UserID, r.ID, r.Version, r.Data)
	}, ErrNotFound, ErrConflict)
}

func (s boundedSessions) listSessions(ctx context.Context, userID string) ([]SessionRecord, error) {
	return fetch(ctx, s.timeout, func(ctx context.Context) ([]SessionRecord, error) {
		return s.sessions.ListSessions(ctx, userID)
	})
}

func (s boundedSessions) deleteSession(ctx context.Context, userID, id string) error {
	return s.do(ctx, func(ctx context.Context) error { return s.sessions.DeleteSession(ctx, userID, id) }, ErrNotFound)
}

func (s boundedSessions) deleteSessions(ctx context.Context, userID, keep string) ([]string, error) {
	return fetch(ctx, s.timeout, func(ctx context.Context) ([]string, error) {
		return s.sessions.DeleteSessions(ctx, userID, keep)
	})
}

func (s boundedStore) createUser(ctx context.Context, u UserRecord) error {
	return s.do(ctx, func(ctx context.Context) error { return s.all.CreateUser(ctx, u) }, ErrConflict)
}

func (s boundedStore) getUser(ctx context.Context, id string) (UserRecord, error) {
	return fetch(ctx, s.timeout, func(ctx context.Context) (UserRecord, error) { return s.all.GetUser(ctx, id) }, ErrNotFound)
}

func (s boundedStore) findUser(ctx context.Context, key string) (UserRecord, error) {
	return fetch(ctx, s.timeout, func(ctx context.Context) (UserRecord, error) { return s.all.FindUser(ctx, key) }, ErrNotFound)
}

func (s boundedStore) updateUser(ctx context.Context, u UserRecord) error {
	return s.do(ctx, func(ctx context.Context) error { return s.all.UpdateUser(ctx, u) }, ErrNotFound, ErrConflict)
}

func (s boundedStore) deleteUser(ctx context.Context, id string) error {
	return s.do(ctx, func(ctx context.Context) error { return s.all.DeleteUser(ctx, id) }, ErrNotFound)
}

func (s boundedStore) listUsers(ctx context.Context, cursor string, limit int) (users []UserRecord, next string, err error) {
	err = s.do(ctx, func(ctx context.Context) (err error) {
		users, next, err = s.all.ListUsers(ctx, cursor, limit)
		return err
	})
	return users, next, err
}

func (s boundedStore) createTicket(ctx context.Context, key string, data []byte, now, expiresAt time.Time) error {
	return s.do(ctx, func(ctx context.Context) error { return s.all.CreateTicket(ctx, key, data, now, expiresAt) }, ErrConflict)
}

func (s boundedStore) getTicket(ctx context.Context, key string, now time.Time) ([]byte, error) {
	return fetch(ctx, s.timeout, func(ctx context.Context) ([]byte, error) { return s.all.GetTicket(ctx, key, now) }, ErrNotFound)
}

func (s boundedStore) addToCounter(ctx context.Context, key string, delta int64, now, expiresAt time.Time) (n int64, until time.Time, err error) {
	err = s.do(ctx, func(ctx context.Context) (err error) {
		n, until, err = s.all.AddToCounter(ctx, key, delta, now, expiresAt)
		return err
	})
	return n, until, err
}

func (s boundedStore) takeTicket(ctx context.Context, key string, now time.Time) ([]byte, error) {
	return fetch(ctx, s.timeout, func(ctx context.Context) ([]byte, error) { return s.all.TakeTicket(ctx, key, now) }, ErrNotFound)
}

func (s boundedStore) appendChange(ctx context.Context, userID string, now, expiresAt time.Time) error {
	return s.do(ctx, func(ctx context.Context) error { return s.all.AppendChange(ctx, userID, now, expiresAt) })
}

func (s boundedStore) readChanges(ctx context.Context, cursor string) (Changes, error) {
	return fetch(ctx, s.timeout, func(ctx context.Context) (Changes, error) { return s.all.ReadChanges(ctx, cursor) })
}

// sweep has a deadline of its own, since no request waits for it.
func (s boundedStore) sweep(ctx context.Context, now time.Time) error {
	s.timeout = 5 * time.Minute
	return s.do(ctx, func(ctx context.Context) error {
		return errors.Join(s.all.SweepTickets(ctx, now), s.all.SweepChanges(ctx, now), s.all.SweepSessions(ctx, now))
	})
}

// errLostRace makes untilWon try again.
var errLostRace = errors.New("too many concurrent writes to one record")

// untilWon repeats a read, edit and conditional write while it loses the race.
func untilWon(ctx context.Context, attempt func() error) error {
	for try := range 100 {
		if err := attempt(); !errors.Is(err, errLostRace) {
			return err
		}
		if try > 1 && !sleep(ctx, rand.N(time.Duration(try)*time.Millisecond/2)) {
			return outage(ctx.Err())
		}
	}
	return outage(errors.New(errLostRace.Error()))
}
