// Package totp is a second factor by authenticator app (RFC 6238), with recovery codes.
//
//	codes, err := totp.New(a, totp.Config{})
//	routes, err := authhttp.New(a, authhttp.Config{Passwords: passwords, TOTP: codes})
//
// That is all that most hosts need. The methods are for those with routes of their
// own, and [Service.Reset] is for a user who has lost the device.
package totp

import (
	"context"
	"errors"
	"strings"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/factor"
	"github.com/auth/auth/internal/inside"
)

// ErrWrongCode is a code or recovery code that is wrong or used. Its status is 401 at
// sign-in, and 400 from [Service.Confirm], where the caller's token is good.
var ErrWrongCode error = &auth.Error{
	Status: 401, Code: "invalid_two_factor_code", Message: "The code is wrong or was used already. Enter the next one that your app shows.",
}

// Config configures [New]. It has no settings yet: apps show the name of [auth.Config.Brand].
type Config struct {
	_ [0]func() // not comparable, so that it can gain any field
}

// Service keeps the authenticator apps of an Auth's users. It is safe for concurrent use.
type Service struct {
	seal

	auth   *auth.Auth
	core   core.Core
	issuer string

	_ [0]func() // not comparable, so that it can gain any field
}

type seal = factor.Seal

var _ factor.TOTP = (*Service)(nil)

// New returns the Service of a.
func New(a *auth.Auth, _ Config) (*Service, error) {
	if a == nil {
		return nil, errors.New("totp: the Auth is nil; make one with auth.New and check its error")
	}
	inner := core.Of(a)
	return &Service{auth: a, core: inner, issuer: label(inner.Brand().Name)}, nil
}

// label drops the colon, at which apps split the issuer from the account.
func label(s string) string { return strings.ReplaceAll(s, ":", " ") }

// Status reports whether the user has a confirmed app, and how many unused recovery codes.
func (s *Service) Status(ctx context.Context, userID string) (enabled bool, recoveryCodesLeft int, err error) {
	_, v, err := s.core.Account(ctx, userID)
	if err != nil {
		return false, 0, err
	}
	st, err := s.load(userID, &v)
	return st.enabled(), len(st.Recovery), err
}

// Disable removes the user's app and recovery codes, if there are any. It needs a recent sign-in.
func (s *Service) Disable(ctx context.Context, p auth.Principal) error {
	if err := s.auth.CheckRecent(p); err != nil {
		return err
	}
	return s.remove(ctx, p.UserID, p.SessionID)
}

// Reset is [Service.Disable] on the host's word, for a user who has lost both the app
// and the recovery codes. No route calls it: make sure first who is asking.
func (s *Service) Reset(ctx context.Context, userID string) error { return s.remove(ctx, userID, "") }

// remove opens nothing, so that it works also after the sealing secret is lost.
func (s *Service) remove(ctx context.Context, userID, sessionID string) error {
	var guarded bool
	_, err := s.core.EditAccount(ctx, userID, func(_ *auth.User, v *inside.Vault) error {
		if err := core.CheckLive(ctx, s.auth, userID, sessionID); err != nil {
			return err
		}
		c := v.Find(inside.KindTOTP, "")
		guarded = c != nil && c.Guards
		v.Remove(inside.KindTOTP, "")
		return nil
	})
	if err == nil && guarded {
		s.core.Emit(ctx, auth.Event{Type: auth.EventFactorRemoved, UserID: userID, SessionID: sessionID, Method: inside.KindTOTP})
	}
	return err
}
