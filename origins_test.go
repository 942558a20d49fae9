package auth_test

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/memstore"
)

func TestCSRF_RefusedEverywhereAndSpendsNothing(t *testing.T) {
	s := newSite(t, withApp)
	v, _ := s.browserOfAnn()
	delete(v.cookies, siteAccess) // so that a request that passes would renew
	s.store.ResetCounts()
	for _, from := range [][]string{
		{"Sec-Fetch-Site", "cross-site", "Origin", "https://evil.example"},
		{"Sec-Fetch-Site", "same-site", "Origin", "https://blog.example.com"},
		{"Origin", "https://evil.example"},
		{"Origin", "null"},
	} {
		for _, route := range []string{
			"POST /api", "PUT /role", "DELETE /scope", "POST /optional", "POST /app/",
			"POST /auth/login", "POST /auth/register", "POST /auth/exchange", "POST /auth/refresh", "POST /auth/logout",
			"POST /auth/validate", "PATCH /auth/me", "DELETE /auth/me", "DELETE /auth/sessions/1", "POST /auth/password/change",
			"POST /auth/identities", "DELETE /auth/identities/one",
		} {
			r := v.call(s, route, `{"username":"ann","password":"a long passphrase","cookie":true}`, from...).is(t, 403, "cross_origin")
			require.Empty(t, r.Result().Cookies(), route)
		}
		v.call(s, "GET /api", "", append(from, "Upgrade", "websocket")...).is(t, 403, "cross_origin")
		v.call(s, "CONNECT /api", "", from...).is(t, 403, "cross_origin")
		visitorAt("192.0.2.2").login(s, "ann", sitePassword, from...).is(t, 403, "cross_origin")
	}
	require.Empty(t, s.store.Counts())
}

func TestCSRF_HonestRequestsPass(t *testing.T) {
	s := newSite(t, withApp)
	v, _ := s.browserOfAnn()
	for _, from := range [][]string{
		nil,
		{"Sec-Fetch-Site", "same-origin"},
		{"Sec-Fetch-Site", "same-site", "Origin", siteApp},
		{"Origin", "https://example.com", "Host", "backend:8080"},
	} {
		v.call(s, "POST /api", "", from...).is(t, 200, "")
		v.call(s, "GET /api", "", append(from, "Upgrade", "websocket")...).is(t, 200, "")
	}
	v.call(s, "GET /app/", "", "Sec-Fetch-Site", "cross-site").is(t, 200, "")
	v.call(s, "POST /api", "", "Sec-Fetch-Site", "cross-site", "Authorization", "Bearer "+s.signIn("42").AccessToken).is(t, 200, "")
}

func TestSetCookies_RefusesAnotherSitesForm(t *testing.T) {
	e := newEnv(t)
	w, r, tokens := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/login", nil), e.signIn("42")
	r.Header.Set("Sec-Fetch-Site", "cross-site")
	require.ErrorIs(t, e.SetCookies(w, r, tokens), auth.ErrCrossOrigin)
	require.Empty(t, w.Header())
	e.requireEnded(tokens)
}

func TestCORS_OnlyListedOriginsMayRead(t *testing.T) {
	s, v := newSite(t, func(c *auth.Config) { c.TrustedOrigins = []string{" HTTPS://App.example.com:443/"} }), visitorAt("192.0.2.1")
	for _, path := range []string{"/api", "/auth/me"} {
		preflight := []string{"Access-Control-Request-Method", "PATCH", "Access-Control-Request-Headers", "authorization", "Origin"}
		h := v.call(s, "OPTIONS "+path, "", append(preflight, siteApp)...).is(t, 204, "").Header()
		require.Equal(t, siteApp, h.Get("Access-Control-Allow-Origin"))
		require.Equal(t, "PATCH", h.Get("Access-Control-Allow-Methods"))
		require.Equal(t, "authorization", h.Get("Access-Control-Allow-Headers"))

		h = v.call(s, "GET "+path, "", "Origin", siteApp).is(t, 401, "unauthenticated").Header()
		require.Equal(t, siteApp, h.Get("Access-Control-Allow-Origin"))
		require.Equal(t, "true", h.Get("Access-Control-Allow-Credentials"))
		require.Contains(t, h.Get("Access-Control-Expose-Headers"), "Retry-After")

		for _, origin := range []string{"", "null", "http://app.example.com", siteApp + ".evil.example", siteApp + ":8443"} {
			for _, method := range []string{"OPTIONS ", "GET "} {
				h = v.call(s, method+path, "", append(preflight, origin)...).Header()
				require.NotContains(t, h, "Access-Control-Allow-Origin", origin)
				require.Contains(t, h.Values("Vary"), "Origin")
			}
		}
	}
}

func TestRequirePage_SendsBrowsersToSignInAndBack(t *testing.T) {
	s, v := newSite(t, withApp), visitorAt("192.0.2.1")
	sent := func(s *site, route string, headers ...string) string {
		r := v.call(s, route, "", append(headers, "Accept", "text/html,*/*")...)
		require.Contains(t, []int{302, 303}, r.Code)
		return r.Header().Get("Location")
	}
	const signIn = envBaseURL + "/signin"
	require.Equal(t, signIn+"?return_to="+url.QueryEscape("/app/a%2Fb?c=d&e"), sent(s, "GET /app/a%2Fb?c=d&e"))
	require.Equal(t, signIn+"?return_to="+url.QueryEscape(siteApp+"/app/"), sent(s, "GET /app/", "Host", "app.example.com"))
	require.Equal(t, signIn+"?return_to=%2Fapp%2F", sent(s, "GET /app/", "Host", "evil.example"))
	require.Equal(t, signIn+"?return_to=%2Fapp%2F", sent(s, "GET /app/", "Authorization", "Basic YTpi"))
	require.Equal(t, signIn, sent(s, "POST /app/"))
	v.call(s, "GET /app/", "", "Accept", "application/json").is(t, 401, "unauthenticated")
	v.call(s, "GET /app/", "", "Accept", "text/html", "Authorization", "Bearer x").is(t, 401, "invalid_token")

	elsewhere := siteOf(s.peer(func(c *auth.Config) { c.SignInURL = siteApp + "/login?a=b" }))
	require.Equal(t, siteApp+"/login?a=b&return_to="+url.QueryEscape("https://example.com/app/"), sent(elsewhere, "GET /app/"))
}

func TestNew_NamesABadBrowserOrLimitSetting(t *testing.T) {
	for want, configs := range map[string][]auth.Config{
		"Config.TrustedOrigins[0]": {
			{TrustedOrigins: []string{"*"}}, {TrustedOrigins: []string{"https://*.example.com"}}, {TrustedOrigins: []string{"example.com"}},
			{TrustedOrigins: []string{siteApp + "/path"}}, {TrustedOrigins: []string{"null"}}, {TrustedOrigins: []string{"https://bücher.example"}},
		},
		"set InsecureHTTP":                {{TrustedOrigins: []string{"http://app.example.com"}}},
		"Config.SignInURL":                {{SignInURL: "login"}, {SignInURL: "https://evil.example/"}, {SignInURL: "/login#a"}},
		"Config.TrustedProxies":           {{TrustedProxies: []string{"proxy.internal"}}},
		"Config.Limits.Guesses ":          {{Limits: auth.Limits{Guesses: -1}}},
		"Config.Limits.RequestsPerSecond": {{Limits: auth.Limits{RequestsPerSecond: 2e9}}},
		"Config.RecentLogin":              {{RecentLogin: 10}},
		"Config.Brand.Name":               {{Brand: auth.Brand{Name: string(make([]byte, 101))}}},
		"Config.Brand.Color":              {{Brand: auth.Brand{Color: "red"}}, {Brand: auth.Brand{Color: "#ffffff;x"}}},
		"Config.Brand.LogoURL": {
			{Brand: auth.Brand{LogoURL: "javascript:x"}}, {Brand: auth.Brand{LogoURL: "http://example.com/a"}}, {Brand: auth.Brand{LogoURL: "https://a;b/"}},
		},
	} {
		for i, c := range configs {
			c.BaseURL, c.Secret, c.Store = envBaseURL, []byte(envSecret), memstore.New()
			_, err := auth.New(c)
			require.ErrorContains(t, err, want, i)
		}
	}
	newEnv(t, func(c *auth.Config) { c.TrustedOrigins = []string{"http://localhost:5173", "capacitor://localhost"} })
	newEnv(t, func(c *auth.Config) { c.TrustedOrigins, c.InsecureHTTP = []string{"http://app.example.com"}, true })
}

func TestRequirePage_KeepsPagesOutOfCachesAndRefusesInWords(t *testing.T) {
	e := newEnv(t)
	page := e.RequirePage(e.RequireRole("admin")(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
	get := func(accept string, roles ...string) *httptest.ResponseRecorder {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil)
		r.Header.Set("Authorization", "Bearer "+e.signIn("42", roles...).AccessToken)
		r.Header.Set("Accept", accept)
		page.ServeHTTP(w, r)
		return w
	}
	require.Equal(t, "no-store", get("text/html", "admin").Header().Get("Cache-Control"))
	refusal := get("text/html")
	require.Equal(t, http.StatusForbidden, refusal.Code)
	require.Equal(t, "text/plain; charset=utf-8", refusal.Header().Get("Content-Type"))
	require.Equal(t, "This needs the role admin.\n", refusal.Body.String())
	require.Equal(t, "application/json", get("*/*").Header().Get("Content-Type"))
}
