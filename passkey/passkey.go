// Package passkey signs users in with WebAuthn: by a passkey alone, or with one as the
// second factor.
//
//	passkeys, err := passkey.New(a, passkey.Config{})
//	routes, err := authhttp.New(a, authhttp.Config{Passwords: passwords, Passkeys: passkeys})
//
// That is all that most hosts need. The methods are for those with routes of their own.
// They give options as a browser's PublicKeyCredential.parseCreationOptionsFromJSON and
// parseRequestOptionsFromJSON take them, and take credentials as its toJSON gives them.
package passkey

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/factor"
	"github.com/auth/auth/internal/inside"
)

// Config configures [New]. The zero value is ready for use.
type Config struct {
	// RelyingPartyID is the domain that passkeys belong to. The default is the host of
	// [auth.Config.BaseURL]; a parent domain lets its other subdomains use them too.
	// After a change, no earlier passkey works.
	RelyingPartyID string

	_ [0]func() // not comparable, so that it can gain any field
}

// Passkey is one of a user's passkeys. Its fields are:
//
//	ID           string
//	Name         string
//	SecondFactor bool // other ways of signing in ask for a second factor because of it
//	CreatedAt    time.Time
//	LastUsedAt   time.Time // zero before the first use
type Passkey = factor.Passkey

// Service keeps the passkeys of an Auth's users. It is safe for concurrent use.
type Service struct {
	seal

	auth *auth.Auth
	core core.Core
	web  *webauthn.WebAuthn

	_ [0]func() // not comparable, so that it can gain any field
}

type seal = factor.Seal

var _ factor.Passkeys = (*Service)(nil)

// New returns the Service of a, whose BaseURL must have a domain name or localhost.
func New(a *auth.Auth, c Config) (*Service, error) {
	if a == nil {
		return nil, errors.New("passkey: the Auth is nil; make one with auth.New and check its error")
	}
	inner := core.Of(a)
	base := inner.BaseURL()
	host := strings.ToLower(base.Hostname())
	if _, err := netip.ParseAddr(host); err == nil {
		return nil, fmt.Errorf("passkey: browsers allow no passkeys at an IP address such as %s; use localhost or a domain name in auth.Config.BaseURL", host)
	}
	id := cmp.Or(strings.ToLower(strings.TrimSpace(c.RelyingPartyID)), host)
	if id != host && (!strings.HasSuffix(host, "."+id) || !strings.Contains(id, ".")) {
		return nil, fmt.Errorf("passkey: Config.RelyingPartyID is %q; give %q or a parent domain of it, without scheme or port", id, host)
	}
	timeout := webauthn.TimeoutConfig{Timeout: ceremonyTTL, TimeoutUVD: ceremonyTTL}
	web, err := webauthn.New(&webauthn.Config{
		RPID: id, RPDisplayName: inner.Brand().Name, RPOrigins: inner.Origins(),
		AttestationPreference: protocol.PreferNoAttestation,
		// Not required, so that a plain security key can be a second factor.
		AuthenticatorSelection: protocol.AuthenticatorSelection{
			ResidentKey: protocol.ResidentKeyRequirementPreferred, UserVerification: protocol.VerificationPreferred,
		},
		Timeouts: webauthn.TimeoutsConfig{Login: timeout, Registration: timeout},
		// Password managers volunteer outputs, and nothing here trusts one.
		ExtensionsUnsolicitedOutputPolicy: protocol.UnsolicitedOutputPolicyIgnore,
	})
	if err != nil {
		return nil, fmt.Errorf("passkey: %q cannot have passkeys; use localhost or a domain name in auth.Config.BaseURL: %w", id, err)
	}
	return &Service{auth: a, core: inner, web: web}, nil
}

// List returns a user's passkeys, the oldest first.
func (s *Service) List(ctx context.Context, userID string) ([]Passkey, error) {
	_, v, err := s.core.Account(ctx, userID)
	if err != nil {
		return nil, err
	}
	records, err := recordsOf(&v)
	var list []Passkey
	for _, r := range records {
		list = append(list, r.public())
	}
	return list, err
}

// Remove deletes one of the user's passkeys, or returns [auth.ErrNotFound] or
// [auth.ErrLastWayIn]. It needs a recent sign-in.
func (s *Service) Remove(ctx context.Context, p auth.Principal, id string) error {
	if err := s.auth.CheckRecent(p); err != nil {
		return err
	}
	n, err := s.remove(ctx, p.UserID, p.SessionID, func(c inside.Credential) bool { return c.ID == id })
	if err == nil && n == 0 {
		return core.Explain(auth.ErrNotFound, "You have no such passkey.")
	}
	return err
}

// Reset deletes all of a user's passkeys on the host's word, for one who has lost the
// devices. No route calls it: make sure first who is asking. After [auth.ErrLastWayIn],
// give the user a password and call it again.
func (s *Service) Reset(ctx context.Context, userID string) error {
	_, err := s.remove(ctx, userID, "", func(inside.Credential) bool { return true })
	return err
}

func (s *Service) remove(ctx context.Context, userID, sessionID string, match func(inside.Credential) bool) (removed int, err error) {
	_, err = s.core.EditAccount(ctx, userID, func(_ *auth.User, v *inside.Vault) error {
		if err := core.CheckLive(ctx, s.auth, userID, sessionID); err != nil {
			return err
		}
		before, hadWayIn := len(v.Credentials), v.HasWayIn()
		v.Credentials = slices.DeleteFunc(v.Credentials, func(c inside.Credential) bool { return c.Kind == inside.KindPasskey && match(c) })
		if removed = before - len(v.Credentials); hadWayIn && !v.HasWayIn() {
			return auth.ErrLastWayIn
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	for range removed {
		s.core.Emit(ctx, auth.Event{Type: auth.EventFactorRemoved, UserID: userID, SessionID: sessionID, Method: inside.KindPasskey})
	}
	return removed, nil
}
