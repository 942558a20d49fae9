package password

import (
	"context"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/inside"
)

type door = inside.Door[internals]

// cheap is set in a Config whose hashes have trivial cost, by package testpass.
type cheap = inside.Door[bool]

// internals is what a Service offers the module's other packages.
type internals struct{ s *Service }

func (i internals) BelongsTo(a *auth.Auth) bool { return i.s != nil && i.s.core == core.Of(a) }

// PrepareReset judges and hashes a new password, so that a refusal comes before the
// link is spent. Commit stores it, together with edit's changes, and ends all sessions.
func (i internals) PrepareReset(ctx context.Context, u auth.User, password string, device auth.Device) (commit func(edit func(*auth.User, *inside.Vault) error) error, err error) {
	if err := i.s.checkNew(password); err != nil {
		return nil, err
	}
	hash, err := i.s.hashNew(ctx, password, u)
	if err != nil {
		return nil, err
	}
	e := auth.Event{Type: auth.EventPasswordReset, UserID: u.ID, Method: methodEmail, Device: device}
	return func(edit func(*auth.User, *inside.Vault) error) error { return i.s.replace(ctx, e, hash, edit) }, nil
}
