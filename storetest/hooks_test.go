package storetest_test

import (
	"context"
	"time"

	"github.com/auth/auth"
)

type (
	ctx     = context.Context
	user    = auth.UserRecord
	session = auth.SessionRecord
)

// hooks is a store whose methods can be replaced one by one.
type hooks struct {
	createUser func(ctx, user) error
	getUser    func(ctx, string) (user, error)
	findUser   func(ctx, string) (user, error)
	updateUser func(ctx, user) error
	deleteUser func(ctx, string) error
	listUsers  func(ctx, string, int) ([]user, string, error)

	createSession  func(ctx, session) error
	getSession     func(ctx, string, string) (session, error)
	rotateSession  func(ctx, auth.Rotation) (session, error)
	updateSession  func(ctx, string, string, int64, []byte) error
	listSessions   func(ctx, string) ([]session, error)
	deleteSession  func(ctx, string, string) error
	deleteSessions func(ctx, string, string) ([]string, error)
	sweepSessions  func(ctx, time.Time) error

	createTicket func(ctx, string, []byte, time.Time, time.Time) error
	getTicket    func(ctx, string, time.Time) ([]byte, error)
	takeTicket   func(ctx, string, time.Time) ([]byte, error)
	addToCounter func(ctx, string, int64, time.Time, time.Time) (int64, time.Time, error)
	sweepTickets func(ctx, time.Time) error

	appendChange func(ctx, string, time.Time, time.Time) error
	readChanges  func(ctx, string) (auth.Changes, error)
	sweepChanges func(ctx, time.Time) error
}

func hook(m auth.Store) *hooks {
	return &hooks{
		m.CreateUser, m.GetUser, m.FindUser, m.UpdateUser, m.DeleteUser, m.ListUsers,
		m.CreateSession, m.GetSession, m.RotateSession, m.UpdateSession, m.ListSessions,
		m.DeleteSession, m.DeleteSessions, m.SweepSessions,
		m.CreateTicket, m.GetTicket, m.TakeTicket, m.AddToCounter, m.SweepTickets,
		m.AppendChange, m.ReadChanges, m.SweepChanges,
	}
}

func (h *hooks) CreateUser(c ctx, u user) error {
	return h.createUser(c, u)
}

func (h *hooks) GetUser(c ctx, id string) (user, error) {
	return h.getUser(c, id)
}

func (h *hooks) FindUser(c ctx, key string) (user, error) {
	return h.findUser(c, key)
}

func (h *hooks) UpdateUser(c ctx, u user) error {
	return h.updateUser(c, u)
}

func (h *hooks) DeleteUser(c ctx, id string) error {
	return h.deleteUser(c, id)
}

func (h *hooks) ListUsers(c ctx, cursor string, limit int) ([]user, string, error) {
	return h.listUsers(c, cursor, limit)
}

func (h *hooks) CreateSession(c ctx, s session) error {
	return h.createSession(c, s)
}

func (h *hooks) GetSession(c ctx, userID, id string) (session, error) {
	return h.getSession(c, userID, id)
}

func (h *hooks) RotateSession(c ctx, r auth.Rotation) (session, error) {
	return h.rotateSession(c, r)
}

func (h *hooks) UpdateSession(c ctx, userID, id string, version int64, data []byte) error {
	return h.updateSession(c, userID, id, version, data)
}

func (h *hooks) ListSessions(c ctx, userID string) ([]session, error) {
	return h.listSessions(c, userID)
}

func (h *hooks) DeleteSession(c ctx, userID, id string) error {
	return h.deleteSession(c, userID, id)
}

func (h *hooks) DeleteSessions(c ctx, userID, keep string) ([]string, error) {
	return h.deleteSessions(c, userID, keep)
}

func (h *hooks) SweepSessions(c ctx, now time.Time) error {
	return h.sweepSessions(c, now)
}

func (h *hooks) CreateTicket(c ctx, key string, data []byte, now, end time.Time) error {
	return h.createTicket(c, key, data, now, end)
}

func (h *hooks) GetTicket(c ctx, key string, now time.Time) ([]byte, error) {
	return h.getTicket(c, key, now)
}

func (h *hooks) TakeTicket(c ctx, key string, now time.Time) ([]byte, error) {
	return h.takeTicket(c, key, now)
}

func (h *hooks) AddToCounter(c ctx, key string, delta int64, now, end time.Time) (int64, time.Time, error) {
	return h.addToCounter(c, key, delta, now, end)
}

func (h *hooks) SweepTickets(c ctx, now time.Time) error {
	return h.sweepTickets(c, now)
}

func (h *hooks) AppendChange(c ctx, userID string, now, end time.Time) error {
	return h.appendChange(c, userID, now, end)
}

func (h *hooks) ReadChanges(c ctx, cursor string) (auth.Changes, error) {
	return h.readChanges(c, cursor)
}

func (h *hooks) SweepChanges(c ctx, now time.Time) error {
	return h.sweepChanges(c, now)
}
