package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/auth/auth/internal/inside"
)

// Login describes a sign-in that the host has checked.
type Login struct {
	// UserID is the id of a [User], or any id from the host's own table. It has
	// at most 255 bytes, and does not begin with "client:", "consent:" or "hold:".
	UserID string `json:"userId"`
	// Method says how the user proved who they are. The default is "host".
	Method string `json:"method,omitempty"`
	// AMR names the proofs as RFC 8176 does, such as "pwd". With "mfa" the host
	// vouches for a second factor, and the library asks for none.
	AMR []string `json:"amr,omitempty"`
	// Claims are the session's claims. For a [User] they add to the account's.
	Claims Claims   `json:"claims,omitzero"`
	Scopes []string `json:"scopes,omitempty"`
	Device Device   `json:"device,omitzero"`
}

// checked returns l with its defaults, sharing nothing with the caller.
func (l Login) checked() (Login, error) {
	l.Method, l.Device = cmp.Or(l.Method, "host"), l.Device.clipped()
	_, badClaims := l.Claims.encode()
	if err := cmp.Or(checkID("user id", l.UserID), checkID("method", l.Method), checkScopes(l.Scopes), checkAMR(l.AMR), badClaims); err != nil {
		return l, err
	}
	l.Claims = l.Claims.clone()
	return l, nil
}

// Tokens is the result of a sign-in or a refresh. Its JSON is the reply of the
// HTTP routes.
type Tokens struct {
	AccessToken           string    `json:"accessToken"`
	TokenType             string    `json:"tokenType"` // "Bearer"
	ExpiresIn             int       `json:"expiresIn"` // in seconds
	ExpiresAt             time.Time `json:"expiresAt"`
	RefreshToken          string    `json:"refreshToken"`
	RefreshTokenExpiresAt time.Time `json:"refreshTokenExpiresAt"`

	Scopes    []string `json:"-"` // of the access token
	UserID    string   `json:"-"`
	SessionID string   `json:"-"`
}

// Format prints whose tokens they are, and not the tokens.
func (t Tokens) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "tokens of user %q, session %q", t.UserID, t.SessionID)
}

// LogValue logs whose tokens they are, and not the tokens.
func (t Tokens) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(t)) }

// SignIn starts a session for someone whose identity the host has checked. A
// disabled [User] gets [ErrAccountDisabled], and one with a second factor
// [ErrTwoFactorRequired].
//
// A host with its own table should read roles and bans in [Config.ClaimsHook].
// The hook runs after the session is stored, so a change that races the sign-in
// is either seen by the hook or applied by [Auth.ReloadClaims] or [Auth.RevokeAll].
// For a password, use [Auth.TrySignIn], which limits guesses.
func (a *Auth) SignIn(ctx context.Context, l Login) (Tokens, error) {
	return a.signIn(ctx, l, inside.Proof{})
}

func (a *Auth) signIn(ctx context.Context, l Login, proof inside.Proof) (Tokens, error) {
	return a.gate(ctx, pendingLogin{Login: l, Proof: proof})
}

// gate is what every way of signing in passes.
func (a *Auth) gate(ctx context.Context, p pendingLogin) (Tokens, error) {
	grant := p.Proof.Grant
	if grant.Party == inside.PartyClient {
		p.Login.UserID = clientSubject + grant.ClientID
	} else if err := checkNotReserved(p.Login.UserID); err != nil {
		return Tokens{}, err
	}
	l, err := p.Login.checked()
	if err == nil && grant.ClientID != "" {
		err = checkID("client id", grant.ClientID)
	}
	if err != nil {
		return Tokens{}, err
	}
	p.Login = l
	tokens, err := a.openSession(ctx, &p)
	if errors.Is(err, ErrTwoFactorRequired) {
		return Tokens{}, a.challenge(ctx, p, asError(err))
	}
	if err != nil {
		a.emitRefusal(ctx, l, err)
		return Tokens{}, err
	}
	a.emit(ctx, Event{Type: EventLoginSucceeded, UserID: l.UserID, SessionID: tokens.SessionID, Method: l.Method, Device: l.Device})
	return tokens, nil
}

// checkNotReserved keeps users apart from the other owners of session records.
func checkNotReserved(userID string) error {
	for _, prefix := range []string{clientSubject, consentPrefix, holdPrefix} {
		if strings.HasPrefix(userID, prefix) {
			return explain(ErrInvalidInput, "A user id may not begin with %q, which the library keeps for itself.", prefix)
		}
	}
	return nil
}

// emitRefusal reports a failed login, unless err is nil or an outage.
func (a *Auth) emitRefusal(ctx context.Context, l Login, err error) {
	if err != nil && !asError(err).Is(ErrUnavailable) {
		a.emit(ctx, Event{Type: EventLoginFailed, UserID: l.UserID, Method: l.Method, Device: l.Device, Reason: Reason(asError(err).Code)})
	}
}

func (a *Auth) openSession(ctx context.Context, p *pendingLogin) (Tokens, error) {
	l, proof := p.Login, &p.Proof
	var acc *account
	var life time.Duration
	if proof.NoRefresh {
		life = min(a.issuer.ttl, a.rotator.absolute)
	}
	check := func() (err error) {
		if proof.Grant.Party == inside.PartyClient {
			return nil // it has no account
		}
		acc, err = a.admitPending(ctx, p)
		return cmp.Or(err, a.checkAccount(acc, l, *proof))
	}
	err := check()
	if err == nil && p.Join != nil {
		err = a.finishJoin(ctx, p)
	}
	if err != nil {
		return Tokens{}, err
	}
	s, t, err := a.rotator.start(ctx, l, acc.sessionClaims(), *proof, life)
	if err != nil {
		return Tokens{}, err
	}
	// Look again now that the session is stored. A ban, a new password, new roles
	// or a revocation either show here, or come later and find the session.
	err = a.store.editSession(ctx, s, a.now(), false, func(s *session) error {
		if acc != nil || p.Hold != "" {
			if err := check(); err != nil {
				return err
			}
			s.data.Account = acc.sessionClaims()
		}
		if err := a.inherit(ctx, s, *proof); err != nil {
			return err
		}
		return a.applyHook(ctx, s)
	})
	var tokens Tokens
	if err == nil {
		tokens, err = a.tokensFor(s, t.encode(a.ring), inside.Narrowing{Audience: proof.Audience})
	}
	if err != nil {
		// Nobody has this session's tokens, so it is harmless if it stays.
		_ = a.rotator.end(ctx, t)
		return Tokens{}, err
	}
	if acc != nil {
		a.noteLogin(ctx, l.UserID)
	}
	return tokens, nil
}

// admit returns the account if it may sign in, and nil for a host's own user.
func (a *Auth) admit(ctx context.Context, userID string, proof inside.Proof) (*account, error) {
	acc, err := a.account(ctx, userID)
	missing := errors.Is(err, ErrNotFound)
	switch {
	case err != nil && !missing:
		return nil, err
	case proof.Account && (missing || !proof.HoldsFor(&acc.vault)):
		return nil, ErrInvalidCredentials
	case missing:
		return nil, nil
	case acc.Disabled:
		return nil, ErrAccountDisabled
	}
	return &acc, nil
}

// admitPending is admit for a sign-in that may have waited. It binds the proof to the
// account that it finds.
func (a *Auth) admitPending(ctx context.Context, p *pendingLogin) (*account, error) {
	acc, err := a.admit(ctx, p.Login.UserID, p.Proof)
	if err != nil {
		return nil, err
	}
	if acc != nil {
		p.Proof = acc.bind(p.Proof)
	}
	return acc, a.checkHold(ctx, p)
}

// noteLogin is not worth failing a sign-in for.
func (a *Auth) noteLogin(ctx context.Context, userID string) {
	_, err := a.editAccount(ctx, userID, func(acc *account) error {
		acc.LastLoginAt = a.now()
		return nil
	})
	if err != nil && !errors.Is(err, ErrNotFound) {
		a.log.WarnContext(ctx, "auth: recording the last login failed", "user", userID, "error", err)
	}
}

func (a *Auth) tokensFor(s *session, refreshToken string, n inside.Narrowing) (Tokens, error) {
	now := a.now().Truncate(time.Second) // as the token has it
	expires := earlier(now.Add(a.issuer.ttl), s.ExpiresAt).Truncate(time.Second).UTC()
	spec, err := s.tokenSpec(n)
	if err != nil {
		return Tokens{}, err
	}
	spec.ExpiresAt = expires
	access, err := a.issuer.Sign(spec)
	if err != nil {
		return Tokens{}, err
	}
	return Tokens{
		AccessToken: access, TokenType: "Bearer", ExpiresIn: int(expires.Sub(now) / time.Second), ExpiresAt: expires,
		RefreshToken: refreshToken, RefreshTokenExpiresAt: s.ExpiresAt.Truncate(time.Second).UTC(),
		Scopes: slices.Clone(spec.Scopes), UserID: s.UserID, SessionID: s.ID,
	}, nil
}
