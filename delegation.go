package auth

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/auth/auth/internal/inside"
)

// clientSubject keeps a client's own sessions and tokens apart from those of a user
// with the same id (RFC 9700 §4.15).
const clientSubject = "client:"

// shownClaims are the claims that the session's tokens have. A third party gets the
// profile that its scopes cover, and none of the user's rights.
func (s *session) shownClaims(scopes []string) Claims {
	all := s.claims()
	if s.data.Grant.Party == "" {
		return all
	}
	var c Claims
	if slices.Contains(scopes, "email") {
		c.Email, c.EmailVerified = all.Email, all.EmailVerified
	}
	if slices.Contains(scopes, "profile") {
		c.Name, c.Picture = all.Name, all.Picture
	}
	return c
}

// tokenSpec describes an access token for as much of the session as n asks for.
func (s *session) tokenSpec(n inside.Narrowing) (TokenSpec, error) {
	g := s.data.Grant
	t := TokenSpec{
		UserID: s.UserID, SessionID: s.ID, ClientID: g.ClientID, ThirdParty: g.Party != "",
		Scopes: s.data.Scopes, Audience: g.Audience, AMR: s.data.AMR, AuthTime: s.data.AuthTime,
	}
	if g.Party == inside.PartyClient {
		t.UserID = ""
	}
	if n.Limit != nil {
		if err := t.limitTo(n.Limit); err != nil {
			return t, err
		}
	}
	switch {
	case !within(n.Scopes, t.Scopes): // RFC 6749 §6
		return t, newError(400, "invalid_scope", "The scope goes beyond what was granted.")
	case !within(n.Audience, t.Audience): // RFC 8707 §2.2
		return t, newError(400, "invalid_target", "The resource is not one of those that were granted.")
	}
	if len(n.Scopes) > 0 {
		t.Scopes = n.Scopes
	}
	if len(n.Audience) > 0 {
		t.Audience = n.Audience
	}
	t.Claims = s.shownClaims(t.Scopes)
	return t, nil
}

// limitTo drops the scopes and audiences that the client may no longer have. Its
// refusal ends the session.
func (t *TokenSpec) limitTo(l *inside.Limit) error {
	audience := slices.DeleteFunc(slices.Clone(t.Audience), func(v string) bool { return !slices.Contains(l.Audience, v) })
	// Without any audience, the token would be for the host itself.
	if !t.ThirdParty && !l.FirstParty || len(audience) == 0 && len(t.Audience) > 0 {
		return explain(ErrForbidden, "The client may no longer have what it was granted.")
	}
	t.Audience = audience
	t.Scopes = slices.DeleteFunc(slices.Clone(t.Scopes), func(v string) bool { return v != "offline_access" && !slices.Contains(l.Scopes, v) })
	return nil
}

// inherit makes s a child of the session in which the user authorized it. That one
// must still be live, and a third party must still have the user's consent.
func (a *Auth) inherit(ctx context.Context, s *session, p inside.Proof) error {
	if p.Grant.ClientID != "" && p.Grant.Party != inside.PartyClient {
		s.data.AuthTime = p.AuthTime // getting a client's token is no fresh sign-in
	}
	if p.Parent != "" {
		parent, err := a.store.loadSession(ctx, s.UserID, p.Parent, a.now())
		if errors.Is(err, ErrSessionEnded) {
			return ErrInvalidCredentials
		}
		if err != nil {
			return err
		}
		s.data.Given, s.data.AMR = parent.data.Given, parent.data.AMR
	}
	if p.Grant.Party != inside.PartyThird {
		return nil
	}
	ok, err := a.consented(ctx, s.UserID, p.Grant.ClientID, s.data.Scopes, p.Grant.Audience)
	if err == nil && !ok {
		err = ErrInvalidCredentials
	}
	return err
}

// inspect describes a live token of either kind, whatever its audience.
func (a *Auth) inspect(ctx context.Context, token string) (Principal, inside.TokenInfo, error) {
	if !isJWT(token) {
		s, err := a.rotator.peek(ctx, token)
		if err != nil {
			return Principal{}, inside.TokenInfo{}, err
		}
		p, err := s.principal()
		p.Scopes, p.ExpiresAt = s.data.Scopes, s.ExpiresAt
		return p, inside.TokenInfo{Refresh: true, Subject: s.UserID, Audience: s.data.Grant.Audience, IssuedAt: s.RotatedAt}, err
	}
	c, err := a.issuer.parseWith(a.issuer.anyAudience, token)
	if err == nil {
		err = c.checkSession()
	}
	if err != nil {
		return Principal{}, inside.TokenInfo{}, err
	}
	state, err := a.live.get(ctx, a.live.key(strings.Clone(c.Subject), strings.Clone(c.SessionID)), a.clock())
	if err != nil {
		return Principal{}, inside.TokenInfo{}, err
	}
	p, info := holder{shared: &state.principal}.principal(), inside.TokenInfo{Subject: c.Subject, ID: c.ID, Audience: c.Audience}
	p.Scopes, p.ExpiresAt = c.scopes(), c.ExpiresAt.UTC()
	if c.IssuedAt != nil {
		info.IssuedAt = c.IssuedAt.UTC()
	}
	return p, info, nil
}

// revokeFor ends the session of a token, but only for the client that it was issued to.
func (a *Auth) revokeFor(ctx context.Context, clientID, token string) error {
	key, owner, err := a.sessionOf(token, a.issuer.anyAudience)
	if err != nil {
		return err
	}
	if owner != clientID {
		return ErrForbidden
	}
	_, err = a.revokeSession(ctx, key.userID, key.id, ReasonLogout)
	return err
}

// useKeysForIDTokens gives ID tokens an asymmetric key, since clients cannot hold an
// HS256 secret: the one that signs access tokens, or else those of fallback.
func (i *Issuer) useKeysForIDTokens(fallback func() ([]Key, error)) error {
	i.idKeys = i.keys
	if _, symmetric := i.keys()[0].verify.([]byte); !symmetric {
		return nil
	}
	keys, err := fallback()
	if err != nil {
		return err
	}
	checked, err := newSigningKeys("Config", keys)
	i.idKeys = func() []signingKey { return checked }
	return err
}

// signIDToken writes the type JWT, which no check of an access token accepts.
func (i *Issuer) signIDToken(claims any) (string, error) {
	key := i.idKeys()[0]
	payload, err := json.Marshal(claims)
	if err != nil {
		return "", outage(err)
	}
	return key.signed(key.headerOf("JWT"), payload)
}
