package auth

import (
	"errors"
	"net/http"
	"time"
)

// cookieName adds the prefix that keeps sibling domains from planting a cookie.
func (a *Auth) cookieName(name string) string {
	if a.base.Scheme == "https" {
		return "__Host-" + name
	}
	return name
}

// setCookie goes by BaseURL and not by the request, which may have come through a
// proxy. A life of zero or less removes the cookie.
func (a *Auth) setCookie(w http.ResponseWriter, name, value string, life time.Duration) {
	c := &http.Cookie{
		Name: a.cookieName(name), Value: value, Path: "/", MaxAge: int(life / time.Second),
		HttpOnly: true, Secure: a.base.Scheme == "https", SameSite: http.SameSiteLaxMode,
	}
	if c.MaxAge <= 0 {
		c.Value, c.MaxAge = "", -1
	}
	http.SetCookie(w, c)
}

func (a *Auth) cookie(r *http.Request, name string) string {
	c, err := r.Cookie(a.cookieName(name))
	if err != nil {
		return ""
	}
	return c.Value
}

const (
	accessCookie  = "auth_access"
	refreshCookie = "auth_refresh"
	maxCookie     = 3800 // browsers drop a cookie of over 4,096 bytes with its name

	// A browser cannot save a key before it sends an HttpOnly cookie, so all cookie
	// refreshes share this one.
	cookieRetryKey = "\x00cookie"
)

// SetCookies hands a browser its tokens as HttpOnly cookies, which the middleware
// accepts and renews. It is for a host's own login form, after [Auth.SignIn]. The
// session that the browser had before ends. A request from another site gets
// [ErrCrossOrigin]. After that or any other error, the new session ends instead.
func (a *Auth) SetCookies(w http.ResponseWriter, r *http.Request, t Tokens) error {
	err := a.checkOrigin(r)
	if err == nil {
		err = a.writeCookies(w, t)
	}
	if err != nil {
		_, _ = a.revokeSession(r.Context(), t.UserID, t.SessionID, ReasonRefused)
		return err
	}
	if old, err := decodeRefreshToken(a.ring, a.cookie(r, refreshCookie)); err == nil && old.sessionID != t.SessionID {
		// If this fails, the old session lapses by itself.
		_, _ = a.revokeSession(r.Context(), old.userID, old.sessionID, ReasonLogout)
	}
	return nil
}

func (a *Auth) writeCookies(w http.ResponseWriter, t Tokens) error {
	if len(t.AccessToken) > maxCookie {
		// The middleware takes roles and claims from the session, so they can stay out.
		p, err := a.issuer.Verify(t.AccessToken)
		if err != nil {
			return err
		}
		t.AccessToken, err = a.issuer.Sign(TokenSpec{
			UserID: p.UserID, SessionID: p.SessionID, Scopes: p.Scopes, AMR: p.AMR, AuthTime: p.AuthTime, ExpiresAt: p.ExpiresAt,
		})
		if err != nil {
			return err
		}
		if len(t.AccessToken) > maxCookie {
			return explain(ErrInvalidInput, "The session's scopes do not fit into a cookie. Give it fewer.")
		}
	}
	w.Header().Set("Cache-Control", "no-store")
	a.setCookie(w, accessCookie, t.AccessToken, time.Duration(t.ExpiresIn)*time.Second)
	a.setCookie(w, refreshCookie, t.RefreshToken, t.RefreshTokenExpiresAt.Sub(a.now()))
	return nil
}

func (a *Auth) clearCookies(w http.ResponseWriter) {
	a.setCookie(w, accessCookie, "", 0)
	a.setCookie(w, refreshCookie, "", 0)
}

// cookieTokens returns ErrNoToken if the request has neither cookie. It is the only
// reader of them, so that no route can forget the check against forged requests.
func (a *Auth) cookieTokens(r *http.Request) (access, refresh string, err error) {
	access, refresh = a.cookie(r, accessCookie), a.cookie(r, refreshCookie)
	if access == "" && refresh == "" {
		return "", "", ErrNoToken
	}
	if err := a.checkOrigin(r); err != nil {
		return "", "", err
	}
	return access, refresh, nil
}

// refreshCookies clears the cookies only after a definite refusal. Parallel requests
// all get the same successor, so it does not matter whose reply lands last.
func (a *Auth) refreshCookies(w http.ResponseWriter, r *http.Request, refreshToken string) (Tokens, error) {
	t, err := a.RefreshWithKey(r.Context(), refreshToken, cookieRetryKey)
	if errors.Is(err, ErrInvalidRefreshToken) {
		a.clearCookies(w)
	}
	if err != nil {
		return Tokens{}, err
	}
	return t, a.writeCookies(w, t)
}

// authenticateCookies renews a missing or expired access cookie, unless w is nil.
func (a *Auth) authenticateCookies(w http.ResponseWriter, r *http.Request, scopes []string) (holder, error) {
	access, refresh, err := a.cookieTokens(r)
	if err != nil {
		return holder{}, err
	}
	h, err := a.verify(r.Context(), access, scopes)
	if refresh != "" && w != nil && (errors.Is(err, ErrNoToken) || errors.Is(err, ErrTokenExpired) || errors.Is(err, ErrInvalidToken)) {
		var t Tokens
		if err = a.throttleRequest(r); err == nil {
			t, err = a.refreshCookies(w, r, refresh)
		}
		if err == nil {
			h, err = a.verify(r.Context(), t.AccessToken, scopes)
		}
		a.logOutage(r.Context(), err)
	}
	if err != nil && asError(err).Status == http.StatusUnauthorized {
		// A browser cannot mend its cookies, so with dead ones it is a guest.
		return holder{}, because(ErrSessionEnded, ErrNoToken)
	}
	return h, err
}

// browserUser is for a route that gives out new sessions, so it needs the session's
// refresh token too: an access token is shown to other services, and must not buy more
// than its own minutes.
func (a *Auth) browserUser(w http.ResponseWriter, r *http.Request) (Principal, error) {
	h, err := a.authenticateCookies(w, r, nil)
	if err != nil {
		return Principal{}, err
	}
	p := h.principal()
	t, err := decodeRefreshToken(a.ring, a.cookie(r, refreshCookie))
	if err != nil || p.ClientID != "" || t.sessionID != p.SessionID {
		return Principal{}, ErrNoToken
	}
	return p, nil
}
