package formats_test

import (
	"errors"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
)

func sessionItems() []item {
	return []item{
		{"session", writeSession, useSession},
		{"session-of-account", writeAccountSession, useAccountSession},
		{"session-hooked", writeHookedSession, useHookedSession},
		{"session-rotated", writeRotated(""), useRotated},
		{"session-retry-key", writeRotated("the retry key"), useRetryKey},
		{"session-unsent", writeUnsent, useUnsent},
		{"cookies", writeCookies, useCookies},
		{"change-log", writeChangeLog, useChangeLog},
	}
}

func fullClaims() auth.Claims {
	return auth.Claims{
		Email: "zoe@example.com", EmailVerified: true, Name: `Zoë "Z" 中村`, Picture: "https://example.com/z.png",
		Roles: []string{"admin"}, Extra: auth.Extra{"tenant": "north"},
	}
}

// fullLogin is of a user from the host's own table.
func (w *world) fullLogin() auth.Login {
	return auth.Login{UserID: w.user, Method: "ldap", AMR: []string{"pwd"}, Claims: fullClaims(), Scopes: []string{"read", "write"}, Device: device}
}

func (w *world) hasFullClaims(p auth.Principal) {
	w.Helper()
	var own struct{ Tenant string }
	require.NoError(w, p.Decode(&own))
	assert.Equal(w, fullClaims(), auth.Claims{
		Email: p.Email, EmailVerified: p.EmailVerified, Name: p.Name, Picture: p.Picture, Roles: p.Roles, Extra: auth.Extra{"tenant": own.Tenant},
	})
}

func (w *world) keepTokens(t auth.Tokens) {
	w.keep("access", t.AccessToken)
	w.keep("refresh", t.RefreshToken)
	w.keep("session", t.SessionID)
}

// fullSession is the session of fullLogin.
func (w *world) fullSession(id string, at time.Time) []auth.Session {
	l := w.fullLogin()
	return []auth.Session{{
		ID: id, UserID: l.UserID, Method: l.Method, Device: l.Device, Claims: l.Claims, Scopes: l.Scopes, AMR: l.AMR,
		CreatedAt: at, LastUsedAt: at, ExpiresAt: at.Add(sessionLife),
	}}
}

func writeSession(w *world) { w.keepTokens(must(w.auth.SignIn(w.ctx, w.fullLogin()))(w)) }

func useSession(w *world) {
	assert.Equal(w, w.fullSession(w.held("session"), epoch), must(w.auth.Sessions(w.ctx, w.user))(w))
	for _, p := range []auth.Principal{w.principal(w.held("access")), w.signedIn(w.auth.Refresh(w.ctx, w.held("refresh")))} {
		w.hasFullClaims(p)
		assert.Equal(w, []any{w.held("session"), epoch, []string{"read", "write"}}, []any{p.SessionID, p.AuthTime, p.Scopes})
	}
	require.NoError(w, w.auth.SetRoles(w.ctx, w.user, "guest"))
	assert.Equal(w, []string{"guest"}, w.principal(w.held("access")).Roles)
	require.NoError(w, w.auth.RevokeAll(w.ctx, w.user))
	assert.ErrorIs(w, errOf(w.auth.Verify(w.ctx, w.held("access"))), auth.ErrSessionEnded)
}

func writeAccountSession(w *world) {
	c := fullClaims()
	must(w.auth.CreateUser(w.ctx, auth.User{
		ID: w.user, Email: c.Email, EmailVerified: true, Name: c.Name, Picture: c.Picture, Roles: c.Roles, Extra: c.Extra,
	}))(w)
	w.keepTokens(w.signIn())
}

func useAccountSession(w *world) {
	w.hasFullClaims(w.principal(w.held("access")))
	w.hasFullClaims(w.signedIn(w.auth.Refresh(w.ctx, w.held("refresh"))))
}

func writeHookedSession(w *world) {
	w.hook = func(c *auth.Claims) error {
		*c = fullClaims()
		return nil
	}
	w.keepTokens(w.signIn())
}

func useHookedSession(w *world) {
	w.hasFullClaims(w.principal(w.held("access")))
	assert.Empty(w, w.signedIn(w.auth.Refresh(w.ctx, w.held("refresh"))).Roles, "the hook grants none now")
}

func writeRotated(retryKey string) func(*world) {
	return func(w *world) {
		w.keep("previous", w.signIn().RefreshToken)
		w.keepTokens(must(w.auth.RefreshWithKey(w.ctx, w.held("previous"), retryKey))(w))
	}
}

func useRotated(w *world) {
	w.clock.Set(epoch.Add(time.Second))
	w.signedIn(w.auth.Refresh(w.ctx, w.held("previous"))) // within the retry window
	w.signedIn(w.auth.Refresh(w.ctx, w.held("refresh")))
	assert.ErrorIs(w, errOf(w.auth.Refresh(w.ctx, w.held("previous"))), auth.ErrRefreshReuse)
}

func useRetryKey(w *world) {
	w.signedIn(w.auth.RefreshWithKey(w.ctx, w.held("previous"), "the retry key"))
	assert.ErrorIs(w, errOf(w.auth.RefreshWithKey(w.ctx, w.held("previous"), "another key")), auth.ErrRefreshReuse)
}

// Two refreshes fail after their rotation. One of them is then repeated, late.
func writeUnsent(w *world) {
	w.clock.Set(epoch.Add(-time.Hour))
	w.keep("unsent", w.signIn().RefreshToken)
	w.keep("sent late", w.signIn().RefreshToken)
	working := w.hook
	w.hook = func(*auth.Claims) error { return errors.New("down") }
	for _, name := range []string{"unsent", "sent late"} {
		require.ErrorIs(w, errOf(w.auth.Refresh(w.ctx, w.held(name))), auth.ErrUnavailable)
	}
	w.hook = working
	w.clock.Set(epoch)
	w.signedIn(w.auth.Refresh(w.ctx, w.held("sent late")))
}

func useUnsent(w *world) {
	w.signedIn(w.auth.Refresh(w.ctx, w.held("unsent")))
	assert.ErrorIs(w, errOf(w.auth.Refresh(w.ctx, w.held("sent late"))), auth.ErrRefreshReuse)
}

// The browser never got the reply to its last refresh.
func writeCookies(w *world) {
	w.createUser()
	v := w.member()
	v.keep()
	v.clone().post("/auth/refresh", "cookie", "true").ok()
}

func useCookies(w *world) {
	v := w.heldVisitor()
	assert.Equal(w, w.user, v.me())
	assert.Equal(w, w.heldVisitor().cookies, v.cookies, "the access cookie did without a refresh")
	w.clock.Advance(time.Hour)
	v.post("/auth/refresh", "cookie", "true").ok()
	assert.Equal(w, w.user, v.me())
}

func writeChangeLog(w *world) {
	w.signIn()
	w.keep("cursor", must(w.store.ReadChanges(w.ctx, ""))(w).Cursor)
	require.NoError(w, w.auth.RevokeAll(w.ctx, w.user))
}

func useChangeLog(w *world) {
	require.NoError(w, w.auth.RevokeAll(w.ctx, "a later user"))
	changes := must(w.store.ReadChanges(w.ctx, w.held("cursor")))(w)
	assert.False(w, changes.Gap)
	assert.Subset(w, changes.UserIDs, []string{w.user, "a later user"})
}
