package passkey

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/internal/secret"
	"github.com/auth/auth/internal/text"
)

const (
	maxPasskeys   = 20
	maxName       = 100
	maxPublicKey  = 4 << 10
	maxTransports = 8
	handleBytes   = 32
)

// BeginRegistration returns the options for navigator.credentials.create, which are good
// once, for five minutes. It needs a recent sign-in. A user can have 20 passkeys.
func (s *Service) BeginRegistration(ctx context.Context, p auth.Principal) (options json.RawMessage, err error) {
	if err := s.auth.CheckRecent(p); err != nil {
		return nil, err
	}
	u, v, err := s.core.Account(ctx, p.UserID)
	if err != nil {
		return nil, err
	}
	records, err := withRoom(&v)
	if err != nil {
		return nil, err
	}
	name := cmp.Or(u.Email, u.Username, u.Name, u.ID)
	h := holder{handle: secret.Bytes(handleBytes), name: name, displayName: cmp.Or(u.Name, name)}
	if len(records) > 0 {
		h.handle = records[0].Handle
	}
	creation, session, err := s.web.BeginRegistration(h,
		webauthn.WithExclusions(descriptors(records)), webauthn.WithExtensions(webauthn.WithExtensionCredProps()))
	if err != nil {
		return nil, core.Outage(err)
	}
	return s.begin(ctx, registerTicket, p.UserID, session, creation.Response)
}

// withRoom returns a user's passkeys if there is room for another.
func withRoom(v *inside.Vault) ([]record, error) {
	records, err := recordsOf(v)
	if len(records) >= maxPasskeys {
		return nil, core.Explain(auth.ErrConflict, "An account can have %d passkeys. Remove one first.", maxPasskeys)
	}
	return records, err
}

// FinishRegistration stores the browser's new credential under a name of at most 100
// bytes, which may be empty. With secondFactor, every other way of signing in asks for a
// second factor from now on. It needs a recent sign-in.
func (s *Service) FinishRegistration(ctx context.Context, p auth.Principal, credential []byte, name string, secondFactor bool) (Passkey, error) {
	if err := s.auth.CheckRecent(p); err != nil {
		return Passkey{}, err
	}
	name, err := text.Line("passkey's name", name, maxName)
	if err != nil {
		return Passkey{}, core.Explain(auth.ErrInvalidInput, "%v", err)
	}
	parsed, err := parse(credential, protocol.ParseCredentialCreationResponseBytes)
	if err != nil {
		return Passkey{}, err
	}
	r := record{Format: recordFormat, Name: cmp.Or(name, "Passkey"), CreatedAt: s.core.Now(), guards: secondFactor}
	err = s.finish(ctx, registerTicket, p.UserID, parsed.Response.CollectedClientData.Challenge, func(session webauthn.SessionData) error {
		c, err := s.web.CreateCredential(holder{handle: session.UserID}, session, parsed)
		if err != nil || len(c.ID) == 0 || len(c.PublicKey) > maxPublicKey {
			return refusal(auth.ErrInvalidInput, err, "The passkey was not made for this site, or failed a check. Start again.")
		}
		// Such a key must not pass for a way in, or the user could remove the last real one.
		factorOnly := !c.Flags.UserVerified || c.Extensions.RK != nil && !*c.Extensions.RK
		if factorOnly && !secondFactor {
			return core.Explain(auth.ErrInvalidInput, "This key cannot sign in by itself, as it asks for no PIN or fingerprint or stores no passkeys. Add it as a second factor.")
		}
		r.RawID, r.Handle, r.PublicKey, r.Transports = c.ID, session.UserID, c.PublicKey, plausible(c.Transport)
		r.Counter, r.BackupEligible = c.Authenticator.SignCount, c.Flags.BackupEligible
		return s.add(ctx, p, r, factorOnly)
	})
	if err != nil {
		return Passkey{}, err
	}
	s.core.Emit(ctx, auth.Event{Type: auth.EventFactorAdded, UserID: p.UserID, SessionID: p.SessionID, Method: inside.KindPasskey})
	return r.public(), nil
}

// plausible bounds the hints, which are any text that the client likes.
func plausible(hints []protocol.AuthenticatorTransport) []protocol.AuthenticatorTransport {
	hints = slices.DeleteFunc(hints, func(t protocol.AuthenticatorTransport) bool { return text.ID("transport", string(t), 32) != nil })
	return hints[:min(len(hints), maxTransports)]
}

func (s *Service) add(ctx context.Context, p auth.Principal, r record, factorOnly bool) error {
	id := idOf(r.RawID)
	var full error
	_, err := s.core.EditAccount(ctx, p.UserID, func(_ *auth.User, v *inside.Vault) error {
		if err := core.CheckLive(ctx, s.auth, p.UserID, p.SessionID); err != nil {
			return err
		}
		if _, full = withRoom(v); full != nil {
			return full
		}
		if v.Find(inside.KindPasskey, id) != nil {
			return auth.ErrConflict
		}
		if err := r.saveIn(v); err != nil {
			return err
		}
		c := v.Find(inside.KindPasskey, id)
		c.Guards, c.FactorOnly = r.guards, factorOnly
		return nil
	})
	if full == nil && errors.Is(err, auth.ErrConflict) {
		return core.Explain(auth.ErrConflict, "This passkey is registered already.")
	}
	return err
}
