package auth_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
)

func TestCookies_FlagsFollowTheBaseURL(t *testing.T) {
	for base, prefix := range map[string]string{"http://localhost:8080/auth": "", envBaseURL: "__Host-"} {
		s := newSite(t, func(c *auth.Config) { c.BaseURL = base })
		s.addUser("ann")
		cookies := visitorAt("192.0.2.1").login(s, "ann", sitePassword).Result().Cookies()
		require.Len(t, cookies, 2)
		for i, want := range []http.Cookie{{Name: "auth_access", MaxAge: 900}, {Name: "auth_refresh", MaxAge: 7 * 86400}} {
			want.Name, want.Secure = prefix+want.Name, prefix != ""
			want.Path, want.HttpOnly, want.SameSite = "/", true, http.SameSiteLaxMode
			want.Value, want.Raw = cookies[i].Value, cookies[i].Raw
			require.Equal(t, want, *cookies[i])
		}
	}
}

func TestCookies_KeepTokensOutOfTheBody(t *testing.T) {
	s, v := newSite(t), visitorAt("192.0.2.1")
	const body = `{"username":"ann","password":"a long passphrase","cookie":true}`
	for _, call := range [][2]string{{"register", body}, {"login", body}, {"refresh", `{"cookie":true}`}, {"refresh", ""}} {
		r := v.call(s, "POST /auth/"+call[0], call[1])
		require.NotEmpty(t, r.field("expiresAt"), r.Body.String())
		require.Len(t, r.Result().Cookies(), 2)
		for _, token := range v.cookies {
			require.NotContains(t, r.Body.String(), token)
		}
	}
	v.call(s, "POST /auth/refresh", `{"cookie":true,"refreshToken":"`+s.signIn("42").RefreshToken+`"}`).is(t, 400, "invalid_request")
	require.Empty(t, v.call(s, "POST /auth/login", `{"username":"ann","password":"a long passphrase"}`).is(t, 200, "").Result().Cookies())
}

func TestCookies_ParallelRenewalsAgree(t *testing.T) {
	s := newSite(t, func(c *auth.Config) { c.RetryWindow = auth.None })
	sites := []*site{s, siteOf(s.peer())}
	v, _ := s.browserOfAnn()
	s.clock.Advance(time.Hour)
	tabs := make([]*visitor, 50)
	require.Equal(t, map[int]int{200: 50}, statusesOf(50, func(i int) siteReply {
		tabs[i] = v.copy()
		return tabs[i].call(sites[i%2], "GET /api", "")
	}))
	require.NotEqual(t, v.cookies[siteRefresh], tabs[0].cookies[siteRefresh])
	for _, tab := range tabs {
		require.Equal(t, tabs[0].cookies[siteRefresh], tab.cookies[siteRefresh])
	}
}

func TestCookies_LostReplyKeepsSessionButTwoBehindEndsIt(t *testing.T) {
	s := newSite(t)
	v, _ := s.browserOfAnn()
	delete(v.cookies, siteAccess)
	thief := v.copy()
	r := v.copy().call(s, "GET /api", "").is(t, 200, "")
	require.Equal(t, "no-store", r.Header().Get("Cache-Control"))
	for range 2 {
		s.clock.Advance(48 * time.Hour)
		v.call(s, "GET /api", "").is(t, 200, "")
	}
	require.Empty(t, s.events(auth.EventRefreshReuse))

	thief.call(s, "GET /api", "").is(t, 401, "session_ended")
	require.Empty(t, thief.cookies)
	require.Len(t, s.events(auth.EventRefreshReuse), 1)
	v.call(s, "GET /api", "").is(t, 401, "session_ended")
}

func TestCookies_OutageClearsNothing(t *testing.T) {
	s := newSite(t)
	v, _ := s.browserOfAnn()
	s.clock.Advance(time.Hour)
	s.store.Down(true)
	for _, route := range []string{"GET /api", "GET /optional", "GET /app/", "GET /auth/me", "POST /auth/refresh", "POST /auth/logout"} {
		r := v.call(s, route, "", "Accept", "text/html").is(t, 503, "unavailable")
		require.Empty(t, r.Result().Cookies(), route)
	}
	s.store.Down(false)
	v.call(s, "GET /api", "").is(t, 200, "")
}

func TestCookies_HugeRightsWorkOrSayWhy(t *testing.T) {
	s, v := newSite(t), visitorAt("192.0.2.1")
	var groups []string
	for i := range 500 {
		groups = append(groups, fmt.Sprint("group-", i))
	}
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/", nil)
	require.NoError(t, s.SetCookies(w, r, s.signIn("42", groups...)))
	v.keep(w)
	for range 2 {
		require.Len(t, v.cookies, 2)
		v.call(s, "GET /role", "").is(t, 200, "")
		s.clock.Advance(time.Hour)
	}

	tokens, err := s.SignIn(t.Context(), auth.Login{UserID: "42", Scopes: []string{strings.Repeat("<", 1000)}}) // JSON escapes each
	require.NoError(t, err)
	w = httptest.NewRecorder()
	r.AddCookie(&http.Cookie{Name: siteRefresh, Value: v.cookies[siteRefresh]})
	require.ErrorContains(t, s.SetCookies(w, r, tokens), "do not fit into a cookie")
	require.Empty(t, w.Header())
	s.requireEnded(tokens)
	v.call(s, "GET /role", "").is(t, 200, "")
}

func TestCookies_NewLoginEndsTheBrowsersOldSession(t *testing.T) {
	s := newSite(t)
	v, _ := s.browserOfAnn()
	old, bob := v.copy(), s.addUser("bob")
	v.login(s, "bob", "wrong").is(t, 401, "invalid_credentials")
	old.call(s, "GET /api", "").is(t, 200, "")
	v.login(s, "bob", sitePassword).is(t, 200, "")
	old.call(s, "GET /api", "").is(t, 401, "session_ended")
	require.Equal(t, "user="+bob, v.call(s, "GET /api", "").Body.String())
}

func TestCookies_LogoutEndsAndClears(t *testing.T) {
	for body, other := range map[string]int{"": 200, `{"logoutFromAllDevices":true}`: 401} {
		s := newSite(t)
		v, _ := s.browserOfAnn()
		phone, old := visitorAt("192.0.2.2"), v.copy()
		phone.login(s, "ann", sitePassword)
		s.clock.Advance(time.Hour)
		v.call(s, "POST /auth/logout", body).is(t, 200, "")
		require.Empty(t, v.cookies)
		old.call(s, "GET /api", "").is(t, 401, "session_ended")
		require.Equal(t, other, phone.call(s, "GET /api", "").Code)
		v.call(s, "POST /auth/logout", `{"cookie":true}`).is(t, 200, "")
		v.call(s, "POST /auth/refresh", `{"cookie":true}`).is(t, 401, "invalid_refresh_token")
	}
}

func TestCookies_DeadOnesMakeAGuest(t *testing.T) {
	s := newSite(t)
	revoked, id := s.browserOfAnn()
	require.NoError(t, s.RevokeAll(t.Context(), id))
	for _, v := range []*visitor{revoked, {"192.0.2.1", map[string]string{siteAccess: "x", siteRefresh: "y"}}, {"192.0.2.1", map[string]string{siteAccess: "x"}}} {
		require.Equal(t, "user=", v.copy().call(s, "GET /optional", "").Body.String())
		v.copy().call(s, "GET /app/", "", "Accept", "text/html").is(t, 302, "")
		v.copy().call(s, "GET /api", "").is(t, 401, "session_ended")
	}
}

func TestCookies_BadBearerDoesNotFallBackToThem(t *testing.T) {
	s := newSite(t)
	v, _ := s.browserOfAnn()
	v.call(s, "GET /api", "", "Authorization", "Bearer x").is(t, 401, "invalid_token")
}

func TestCookies_RepeatRequestMakesNoStoreCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t)
		v, _ := s.browserOfAnn()
		for range 3 { // until the change log is followed
			v.call(s, "GET /api", "").is(t, 200, "")
			synctest.Wait()
		}
		s.store.ResetCounts()
		for range 20 {
			require.Empty(t, v.call(s, "GET /api", "").is(t, 200, "").Result().Cookies())
		}
		require.Empty(t, s.store.Counts())
	})
}
