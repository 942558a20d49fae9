package email

import (
	"context"
	"reflect"
	"slices"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/internal/secret"
)

// RequestVerification mails a link to the account with this address, unless it is
// verified. Neither the result nor the time taken tells whether there is one.
func (s *Service) RequestVerification(ctx context.Context, address string, device auth.Device) error {
	return s.mailHolder(ctx, KindVerify, address, device, s.verificationMail)
}

func (s *Service) verificationMail(ctx context.Context, u auth.User, _ inside.Vault) (*Message, error) {
	if u.EmailVerified {
		return nil, nil
	}
	return s.linkMail(ctx, KindVerify, u, grant{UserID: u.ID, Email: u.Email})
}

// CheckVerification returns [auth.ErrInvalidCode] unless a link that verifies or changes an
// address is live. It spends nothing.
func (s *Service) CheckVerification(ctx context.Context, token string) error {
	_, _, err := s.peek(ctx, addressTicket, token)
	return err
}

// ConfirmVerification spends a link that verifies or changes an address. It signs nobody in.
// A new address that another account has taken meanwhile gives [auth.ErrConflict].
//
// If the request is signed in, ctx should carry its principal, as from [auth.NewContext].
// Unless that is the account's own user, a first verification removes the providers and
// passkeys that sign in to the account, since whoever added them may not own the address.
// It removes the password too if the address was registered again with another one.
func (s *Service) ConfirmVerification(ctx context.Context, token string, device auth.Device) error {
	g, _, err := s.peek(ctx, addressTicket, token)
	if err != nil {
		return err
	}
	// A caller who hangs up must not leave the change half done.
	ctx = context.WithoutCancel(ctx)
	if g.NewEmail != "" {
		return s.spend(ctx, addressTicket, token, func() error { return s.change(ctx, g, device) })
	}
	// A rehearsal, so that a refusal leaves the link live.
	u, vault, err := s.core.Account(ctx, g.UserID)
	if err != nil {
		return linkError(err)
	}
	disowns, err := s.prove(ctx, &u, &vault)
	if err != nil {
		return err
	}
	return s.spend(ctx, addressTicket, token, func() error { return s.markVerified(ctx, g, disowns, device) })
}

// prove marks the address verified, and reports whether that closed a way in.
func (s *Service) prove(ctx context.Context, u *auth.User, v *inside.Vault) (disowned bool, err error) {
	p, _ := auth.FromContext(ctx)
	trusted := u.EmailVerified || p.UserID == u.ID
	u.EmailVerified = true
	contested := v.Remove(inside.KindContested, "")
	if trusted {
		return false, nil
	}
	before := slices.Clone(v.Credentials)
	if contested {
		v.Remove(inside.KindPassword, "")
	}
	if v.Disown(); reflect.DeepEqual(before, v.Credentials) {
		return false, nil
	}
	if !v.HasWayIn() && s.passwords == nil {
		return false, core.Explain(auth.ErrForbidden, "Sign in to the account first, then open this link again.")
	}
	v.Stamp = secret.ID()
	return true, nil
}

func (s *Service) markVerified(ctx context.Context, g grant, disowns bool, d auth.Device) error {
	// Sessions end before the write, so that a failure half way leaves none of a
	// squatter's; and after it, for sign-ins in between.
	endSessions := func() error { return s.core.RevokeSessions(ctx, g.UserID, "", auth.ReasonRevoked) }
	if disowns {
		if err := endSessions(); err != nil {
			return err
		}
	}
	var first bool
	_, err := s.core.EditAccount(ctx, g.UserID, func(u *auth.User, v *inside.Vault) (err error) {
		if err := g.check(u, v); err != nil {
			return err
		}
		first = !u.EmailVerified
		disowns, err = s.prove(ctx, u, v)
		return err
	})
	if err != nil {
		return err
	}
	if first {
		s.emit(ctx, auth.EventEmailVerified, g.UserID, d)
	}
	if disowns {
		return endSessions()
	}
	return s.core.SyncSessions(ctx, g.UserID)
}
