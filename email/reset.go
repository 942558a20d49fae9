package email

import (
	"context"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/inside"
)

func errNoPasswords() error {
	return core.Explain(auth.ErrNotFound, "This service does not use passwords.")
}

// RequestReset mails a reset link to the account with this address. Neither the
// result nor the time taken tells whether there is one.
func (s *Service) RequestReset(ctx context.Context, address string, device auth.Device) error {
	if s.passwords == nil {
		return errNoPasswords()
	}
	return s.mailHolder(ctx, KindReset, address, device, func(ctx context.Context, u auth.User, v inside.Vault) (*Message, error) {
		return s.linkMail(ctx, KindReset, u, grant{UserID: u.ID, Email: u.Email, Stamp: v.Stamp})
	})
}

// CheckReset returns [auth.ErrInvalidCode] unless a reset link is live. It spends nothing.
func (s *Service) CheckReset(ctx context.Context, token string) error {
	if s.passwords == nil {
		return errNoPasswords()
	}
	_, _, err := s.peek(ctx, resetTicket, token)
	return err
}

// ConfirmReset spends a reset link, sets the password and ends all sessions. It signs
// nobody in and removes no second factor. A refused password leaves the link live.
//
// The link proves the address. If nothing had before, the account loses the providers
// and passkeys that signed in to it, since whoever added them may not own the address.
func (s *Service) ConfirmReset(ctx context.Context, token, password string, device auth.Device) error {
	if s.passwords == nil {
		return errNoPasswords()
	}
	g, u, err := s.peek(ctx, resetTicket, token)
	if err != nil {
		return err
	}
	commit, err := inside.Open(s.passwords).PrepareReset(ctx, u, password, device)
	if err != nil {
		return err
	}
	var first bool
	err = s.spend(ctx, resetTicket, token, func() error {
		return commit(func(u *auth.User, v *inside.Vault) error {
			if err := g.check(u, v); err != nil {
				return err
			}
			if first = !u.EmailVerified; first {
				u.EmailVerified = true
				v.Disown()
			}
			return nil
		})
	})
	if err == nil && first {
		s.emit(ctx, auth.EventEmailVerified, g.UserID, device)
	}
	return err
}

func (s *Service) emit(ctx context.Context, t auth.EventType, userID string, d auth.Device) {
	s.core.Emit(ctx, auth.Event{Type: t, UserID: userID, Method: methodEmail, Device: d})
}
