package email

import (
	"cmp"
	"context"
	"errors"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/internal/secret"
)

// RequestChange mails a link to a new address for p, who must have signed in recently.
// Nothing changes before [Service.ConfirmVerification]. If another account has the address, its
// owner gets a notice in place of the link, and the result is the same. The link ends
// with p's session.
func (s *Service) RequestChange(ctx context.Context, p auth.Principal, newAddress string, device auth.Device) error {
	if err := s.auth.CheckRecent(p); err != nil {
		return err
	}
	address, err := parseAddress(newAddress)
	if err != nil {
		return err
	}
	// The stamp is read now, so that a new password also voids a link that is still queued.
	u, vault, err := s.core.Account(ctx, p.UserID)
	switch {
	case err != nil:
		return err
	case u.Disabled:
		return auth.ErrAccountDisabled
	case u.Email == address:
		return core.Explain(auth.ErrInvalidInput, "The account has this e-mail address already.")
	}
	if err := s.core.LimitMail(ctx, string(KindChange), address, device); err != nil {
		return err
	}
	g := grant{UserID: u.ID, Email: u.Email, Stamp: vault.Stamp, NewEmail: address, SessionID: p.SessionID}
	return s.outbox.add(job{kind: KindChange, userID: u.ID, device: device, compose: func(ctx context.Context, j *job) (*Message, error) {
		holder, _, err := s.core.AccountByName(ctx, address)
		switch {
		case errors.Is(err, auth.ErrNotFound), err == nil && holder.ID == u.ID:
			return s.linkMail(ctx, KindChange, u, g)
		case err != nil || holder.Disabled:
			return nil, err
		}
		j.kind, j.userID = KindTaken, holder.ID
		return s.takenMail(ctx, holder, inside.Vault{})
	}})
}

func (s *Service) takenMail(_ context.Context, holder auth.User, _ inside.Vault) (*Message, error) {
	return s.templates.render(KindTaken, holder.Email, view{Name: holder.Name, Email: holder.Email})
}

func (s *Service) change(ctx context.Context, g grant, d auth.Device) error {
	u, err := s.core.EditAccount(ctx, g.UserID, func(u *auth.User, v *inside.Vault) error {
		if err := g.check(u, v); err != nil {
			return err
		}
		u.Email, u.EmailVerified = g.NewEmail, true
		v.Stamp = secret.ID() // the old address's links stay void if it ever comes back
		return nil
	})
	if err != nil {
		return err
	}
	s.emit(ctx, auth.EventEmailChanged, g.UserID, d)
	if g.Email != "" {
		// No limit applies: whoever takes an account must not be able to use it up first.
		notice := job{kind: KindChanged, userID: g.UserID, device: d, compose: func(context.Context, *job) (*Message, error) {
			return s.templates.render(KindChanged, g.Email, view{Name: u.Name, Email: g.Email, NewEmail: g.NewEmail})
		}}
		if err := s.outbox.add(notice); err != nil {
			s.outbox.failed(ctx, &notice, err)
		}
	}
	if !u.EmailVerified { // the write that replaces a verified address always clears the mark
		_, err = s.core.EditAccount(ctx, g.UserID, func(u *auth.User, _ *inside.Vault) error {
			u.EmailVerified = u.EmailVerified || u.Email == g.NewEmail
			return nil
		})
	}
	return cmp.Or(err, s.core.SyncSessions(ctx, g.UserID))
}
