package oauthserver

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
	"github.com/auth/auth/gateway"
	"github.com/auth/auth/totp"
)

func statusBehind(guard func(http.Handler) http.Handler, header, value string) int {
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
	r.Header.Set(header, value)
	guard(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})).ServeHTTP(w, r)
	return w.Code
}

// verifiers are the three ways to check an access token.
func (f *fixture) verifiers() map[string]auth.Authenticator {
	remote, err := gateway.NewRemoteIssuer(gateway.RemoteIssuerConfig{BaseURL: f.base, Now: f.clock.Now})
	require.NoError(f.t, err)
	return map[string]auth.Authenticator{"Auth": f.auth, "Issuer": f.auth.Issuer(), "remote": remote}
}

func TestPrivilege_ThirdPartyOpensOnlyItsScope(t *testing.T) {
	f := newFixture(t)
	first := f.tokensOf("app", "read").text("access_token")
	for _, token := range []string{f.tokensOf("partner", "read").text("access_token"), f.ownToken("scope", "read").text("access_token")} {
		for name, by := range f.verifiers() {
			g := auth.NewGuard(by)
			for _, guard := range []func(http.Handler) http.Handler{g.Require, g.Optional, g.RequireRole("admin"), f.auth.RequirePage} {
				assert.Equal(t, 403, statusBehind(guard, "Authorization", "Bearer "+token), name)
				assert.Equal(t, 200, statusBehind(guard, "Authorization", "Bearer "+first), name)
			}
			assert.Equal(t, 403, statusBehind(g.RequireScope("write"), "Authorization", "Bearer "+token), name)
			assert.Equal(t, 200, statusBehind(g.RequireScope("read"), "Authorization", "Bearer "+token), name)
			r := httptest.NewRequest(http.MethodGet, "/", nil)
			r.Header.Set("Authorization", "Bearer "+token)
			_, err := by.Authenticate(r)
			assert.ErrorIs(t, err, auth.ErrInsufficientScope, name)
		}
		_, err := f.auth.Verify(t.Context(), token)
		assert.ErrorIs(t, err, auth.ErrInsufficientScope)
		assert.NotEqual(t, 200, statusBehind(f.auth.Require, "Cookie", "auth_access="+token))
		assert.NotEqual(t, 200, statusBehind(f.auth.RequirePage, "Cookie", "auth_access="+token))
	}
	assert.Equal(t, 200, statusBehind(f.auth.Require, "Cookie", "auth_access="+first))
}

func TestPrivilege_GatewayForAnyIssuerKeepsThirdPartiesApart(t *testing.T) {
	f := newFixture(t)
	g, err := gateway.New(gateway.Config{
		Issuer: f.base, Audience: []string{ordersAPI}, JWKSURL: f.base + "/.well-known/jwks.json", Now: f.clock.Now,
	})
	require.NoError(t, err)
	for _, c := range []struct {
		reply        result
		user, client string
	}{
		{f.tokensOf("partner", "read", ordersAPI), f.user.ID, "partner"},
		{f.ownToken("scope", "read", "resource", ordersAPI), "", "api"},
	} {
		token := c.reply.text("access_token")
		assert.Equal(t, 403, statusBehind(auth.NewGuard(g).Require, "Authorization", "Bearer "+token), c.client)
		p, err := g.Verify(t.Context(), token, "read")
		require.NoError(t, err)
		assert.Equal(t, []any{c.user, c.client, true}, []any{p.UserID, p.ClientID, p.ThirdParty})
	}
	first := f.tokensOf("app", "read", ordersAPI).text("access_token")
	assert.Equal(t, 200, statusBehind(auth.NewGuard(g).RequireRole("admin"), "Authorization", "Bearer "+first))
}

func TestPrivilege_ThirdPartyReachesNoAccountRoute(t *testing.T) {
	f := newFixture(t)
	factor, err := totp.New(f.auth, totp.Config{})
	require.NoError(t, err)
	routes, err := authhttp.New(f.auth, authhttp.Config{TOTP: factor})
	require.NoError(t, err)
	f.mux.Handle("/auth/2fa/", routes)
	r := f.tokensOf("partner", "openid profile email read write")
	access, refresh := r.text("access_token"), r.text("refresh_token")
	for _, route := range []string{
		"GET /me", "PATCH /me", "DELETE /me", "POST /validate", "GET /sessions", "DELETE /sessions/x", "POST /password/change",
		"GET /identities", "POST /identities", "DELETE /identities/x", "GET /account", "POST /account",
		"GET /2fa/totp", "POST /2fa/totp", "DELETE /2fa/totp", "POST /2fa/totp/confirm", "POST /2fa/recovery-codes",
	} {
		method, path, _ := strings.Cut(route, " ")
		for _, header := range [][]string{{"Authorization", "Bearer " + access}, {"Cookie", "auth_access=" + access}, {"Cookie", "auth_refresh=" + refresh}} {
			assert.Contains(t, []int{302, 303, 401, 403}, f.send(method, path, "", header...).status, route)
		}
	}
	assert.Equal(t, 401, f.send("POST", "/refresh", "refreshToken="+refresh).status)
	assert.Equal(t, 401, f.send("POST", "/refresh", "", "Cookie", "auth_refresh="+refresh).status)
	const all = "logoutFromAllDevices=true"
	assert.Equal(t, 403, f.send("POST", "/logout", all, "Authorization", "Bearer "+access).status)
	assert.Equal(t, 403, f.send("POST", "/logout", all+"&refreshToken="+refresh).status)
	assert.Contains(t, []int{401, 403}, f.send("POST", "/logout", all, "Cookie", "auth_access="+access+"; auth_refresh="+refresh).status)
	assert.Equal(t, 1, f.sessionsWith(""))
	f.refreshAs("partner", r).ok(t)
}

func TestPrivilege_ThirdPartySeesNoRolesOrHostClaims(t *testing.T) {
	f := newFixture(t, func(ac *auth.Config, _ *Config) {
		ac.ClaimsHook = func(_ context.Context, _ auth.Session, c *auth.Claims) error {
			c.Extra.Set("hooked", true)
			return nil
		}
	})
	r := f.tokensOf("partner", "openid read")
	require.NoError(t, f.auth.SetRoles(t.Context(), f.user.ID, "owner"))
	require.NoError(t, f.auth.SetClaim(t.Context(), f.user.ID, "tier", "gold"))
	for _, r := range []result{r, f.refreshAs("partner", r).ok(t)} {
		p, err := f.auth.Verify(t.Context(), r.text("access_token"), "read")
		require.NoError(t, err)
		assert.Empty(t, p.Roles)
		var decoded map[string]any
		require.NoError(t, p.Decode(&decoded))
		for _, claims := range []map[string]any{decoded, payloadOf(t, r.text("access_token")), payloadOf(t, r.text("id_token")), f.userInfoOf(r.text("access_token")).ok(t).json} {
			for _, name := range []string{"roles", "tier", "hooked", "email", "name"} {
				assert.NotContains(t, claims, name)
			}
		}
	}
}

func TestPrivilege_IDTokenAndOtherAudienceOpenNothing(t *testing.T) {
	// With the client's id as the audience, only its type tells the ID token apart.
	f := newFixture(t, func(ac *auth.Config, _ *Config) { ac.Audience = []string{ac.BaseURL, "app"} })
	r := f.tokensOf("app", "openid", ordersAPI)
	for name, by := range f.verifiers() {
		for _, kind := range []string{"id_token", "access_token"} {
			assert.Equal(t, 401, statusBehind(auth.NewGuard(by).Require, "Authorization", "Bearer "+r.text(kind)), name+" "+kind)
		}
	}
	f.userInfoOf(r.text("id_token")).refused(t, 401, "invalid_token")
	assert.Equal(t, false, f.postAs("api", "/introspect", "token", r.text("id_token")).json["active"])
	f.postAs("app", "/revoke", "token", r.text("id_token")).ok(t)
	assert.True(t, f.isActive(r))
}

func TestPrivilege_ClientIsNotTheUserWithItsID(t *testing.T) {
	f := newFixture(t)
	_, err := f.auth.CreateUser(t.Context(), auth.User{ID: "api", Username: "apiuser", Name: "Namesake", Roles: []string{"admin"}})
	require.NoError(t, err)
	own := f.ownToken().ok(t)
	require.NoError(t, f.auth.SetRoles(t.Context(), "client:api", "owner"))
	require.NoError(t, f.auth.RevokeAll(t.Context(), "api"))
	r := httptest.NewRequest(http.MethodGet, "/", nil)
	r.Header.Set("Authorization", "Bearer "+own.text("access_token"))
	for name, by := range f.verifiers() {
		p, err := by.Authenticate(r, "read")
		require.NoError(t, err, name)
		assert.Equal(t, []any{"", "api", "", 0}, []any{p.UserID, p.ClientID, p.Name, len(p.Roles)}, name)
	}
	f.userInfoOf(own.text("access_token")).refused(t, 403, "insufficient_scope")
	assert.ErrorIs(t, f.auth.SignOutEverywhere(t.Context(), own.text("access_token")), auth.ErrInsufficientScope)
}

func TestPrivilege_ClientsTokenIsNoFreshSignIn(t *testing.T) {
	f := newFixture(t)
	a := f.approvalFor("app", "")
	f.clock.Advance(time.Hour)
	p, err := f.auth.Verify(t.Context(), f.redeemCode("app", f.codeOf(a)).ok(t).text("access_token"))
	require.NoError(t, err)
	assert.ErrorIs(t, f.auth.CheckRecent(p), auth.ErrRecentLoginRequired)
}

func TestConsent_GrowsAndItsWithdrawalEndsTheClientsSessions(t *testing.T) {
	f := newFixture(t)
	read, write, other := f.tokensOf("partner", "read"), f.tokensOf("partner", "write"), f.tokensOf("app", "")
	list, err := f.auth.Consents(t.Context(), f.user.ID)
	require.NoError(t, err)
	require.Len(t, list, 2)
	assert.Equal(t, []string{"read", "write"}, list[1].Scopes)

	wider := f.approvalFor("partner", "read")
	wider.Scopes = []string{"read", "email"}
	f.redeemCode("partner", f.codeOf(wider)).refused(t, 400, "invalid_grant")

	require.NoError(t, f.auth.WithdrawConsent(t.Context(), f.user.ID, "partner"))
	assert.Equal(t, []bool{false, false, true}, []bool{f.isActive(read), f.isActive(write), f.isActive(other)})
}

func TestConsent_EndsAfterAYearOrWithItsUser(t *testing.T) {
	f := newFixture(t)
	count := func() int {
		list, err := f.auth.Consents(t.Context(), f.user.ID)
		require.NoError(t, err)
		return len(list)
	}
	f.approvalFor("partner", "read")
	f.clock.Advance(366 * 24 * time.Hour)
	assert.Zero(t, count())
	f.tokensOf("partner", "write")
	assert.Equal(t, 1, count())
	require.NoError(t, f.auth.DeleteUser(t.Context(), f.user.ID))
	assert.Zero(t, count())
}
