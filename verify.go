package auth

import (
	"cmp"
	"context"
	"errors"
	"hash/maphash"
	"math"
	"net/http"
	"strings"
	"time"

	"github.com/auth/auth/internal/cache"
)

// Verify is the check of [Auth.Require] as a plain method, for gRPC or a
// WebSocket's first message: the access token is good and its session is live.
// Roles and claims come from the session as it is now. It then applies
// [Principal.CheckScopes].
func (a *Auth) Verify(ctx context.Context, accessToken string, scopes ...string) (Principal, error) {
	h, err := a.verify(ctx, accessToken, scopes)
	return h.principal(), err
}

// Authenticate is [Auth.Verify] for a request's bearer token, or else its access
// cookie. Only the middleware can renew that cookie.
func (a *Auth) Authenticate(r *http.Request, scopes ...string) (Principal, error) {
	h, err := a.authenticate(nil, r, scopes)
	return h.principal(), err
}

func (a *Auth) authenticate(w http.ResponseWriter, r *http.Request, scopes []string) (holder, error) {
	token, err := BearerToken(r)
	if errors.Is(err, ErrNoToken) {
		return a.authenticateCookies(w, r, scopes)
	}
	if err != nil {
		return holder{}, err
	}
	return a.verify(r.Context(), token, scopes)
}

func (a *Auth) verify(ctx context.Context, token string, scopes []string) (holder, error) {
	// Both clocks first: reading one stops the processor from fetching ahead.
	now, confirmed := a.clock(), a.changes.confirmed()
	t, err := a.tokens.verify(token, now)
	if err != nil {
		return holder{}, err
	}
	s, err := a.live.find(ctx, t.session, now, a.changes.currentIf(ctx, confirmed))
	if err != nil {
		a.logOutage(ctx, err)
		return holder{}, err
	}
	h := holder{&s.principal, t}
	if err := h.checkScopes(scopes); err != nil {
		return holder{}, err
	}
	return h, nil
}

// tokenCache spares a token that has been seen its parsing and signature check.
type tokenCache struct {
	issuer   *Issuer
	sessions *liveSessions
	seed     maphash.Seed
	cache    *cache.Cache[goodToken]
}

// goodToken has passed every check that does not depend on the time.
type goodToken struct {
	token       string
	from, until int64 // Unix seconds, well inside the token's times with leeway
	session     hashedKey
	scopes      []string
	expiresAt   time.Time
}

func newTokenCache(issuer *Issuer, sessions *liveSessions, limit int) *tokenCache {
	return &tokenCache{issuer: issuer, sessions: sessions, seed: maphash.MakeSeed(), cache: cache.New[goodToken](limit)}
}

func (c *tokenCache) verify(token string, now time.Time) (*goodToken, error) {
	hash := maphash.String(c.seed, token[:min(len(token), maxTokenBytes)])
	if t := c.cache.Get(hash); t != nil && t.token == token && t.from <= now.Unix() && now.Unix() < t.until {
		return t, nil
	}
	claims, err := c.issuer.parse(token)
	if claims != nil { // age is the fault only if there is no other
		err = cmp.Or(claims.checkSession(), err)
	}
	if err != nil {
		return nil, err
	}
	// Copies, or the entry would keep the whole payload, and the header or message that
	// the token is a part of.
	claims.Scope = strings.Clone(claims.Scope)
	t := &goodToken{
		token: strings.Clone(token),
		from:  math.MinInt64, until: claims.ExpiresAt.Add(c.issuer.leeway).Unix(),
		session: c.sessions.key(strings.Clone(claims.Subject), strings.Clone(claims.SessionID)), scopes: claims.scopes(), expiresAt: claims.ExpiresAt.UTC(),
	}
	if claims.NotBefore != nil {
		t.from = claims.NotBefore.Add(-c.issuer.leeway).Unix() + 1
	}
	c.cache.Put(hash, t, 160+len(token)+len(claims.Subject)+len(claims.SessionID)+len(claims.Scope)+16*cap(t.scopes))
	return t, nil
}

// checkSession refuses a token that names no session that a store could have.
func (c *tokenClaims) checkSession() error {
	if checkID("user id", c.Subject) != nil || checkID("session id", c.SessionID) != nil {
		return explain(ErrInvalidToken, "The access token belongs to no session.")
	}
	return nil
}
