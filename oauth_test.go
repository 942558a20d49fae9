package auth_test

import (
	"errors"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
)

func TestProviderLogin_StartsOnOneReplicaAndEndsOnOthers(t *testing.T) {
	e, p := providerEnv(t)
	p.edit = func(id *auth.Identity) error { id.Provider = "two"; return nil }
	b := newJarBrowser(t)
	code := b.atApp(e.peer(), b.consent(e, appLogin(), "ann")).Get("code")
	assert.Equal(t, "no-store", b.last.Header.Get("Cache-Control"))
	assert.Equal(t, "no-referrer", b.last.Header.Get("Referrer-Policy"))
	tokens, err := e.peer().Exchange(t.Context(), code, appVerifier, auth.Device{})
	require.NoError(t, err)
	assert.Equal(t, e.principal(tokens).UserID, userOf(e, auth.Identity{Provider: "one", Subject: "ann"}), "a provider speaks only for itself")
}

func TestProviderLogin_TwoTabsFinishInEitherOrder(t *testing.T) {
	for _, together := range []bool{false, true} {
		for first := range 2 {
			e, _ := providerEnv(t)
			b := newJarBrowser(t)
			tab := b
			if together { // the second request leaves before the first reply's cookie is there
				tab = newJarBrowser(t)
			}
			callbacks := []string{b.consent(e, appLogin(), "ann"), tab.consent(e, appLogin(), "ann")}
			b.jar.SetCookies(&url.URL{Scheme: "https", Host: "example.com"}, tab.last.Cookies())
			assert.Equal(t, b.signIn(e, callbacks[first]).UserID, b.signIn(e, callbacks[1-first]).UserID)
		}
	}
}

func TestProviderLogin_AbandonedOnesLeaveOneCookie(t *testing.T) {
	e, _ := providerEnv(t)
	b := newJarBrowser(t)
	first := b.consent(e, appLogin(), "ann")
	for range 200 {
		b.consent(e, appLogin(), "ann")
	}
	assert.Len(t, b.jar.Cookies(&url.URL{Scheme: "https", Host: "example.com"}), 1)
	b.signIn(e, first)
}

func TestProviderLogin_CookieFollowsTheBaseURL(t *testing.T) {
	for base, secure := range map[string]bool{envBaseURL: true, "http://localhost:8080/auth": false} {
		e, _ := providerEnv(t, func(c *auth.Config) { c.BaseURL = base })
		b := newJarBrowser(t)
		callback := b.consent(e, appLogin(), "ann")
		c := b.last.Cookies()[0]
		assert.Equal(t, secure, c.Secure)
		assert.Equal(t, secure, strings.HasPrefix(c.Name, "__Host-"))
		assert.True(t, c.HttpOnly)
		assert.Equal(t, http.SameSiteLaxMode, c.SameSite)
		assert.NotContains(t, callback, c.Value)
		b.signIn(e, callback)
	}
}

func TestProviderLogin_BadStartRedirectsNowhere(t *testing.T) {
	e, _ := providerEnv(t)
	for name, edit := range map[string]func(*auth.ProviderLogin){
		"unlisted redirect": func(l *auth.ProviderLogin) { l.RedirectURI += "/more" },
		"no redirect":       func(l *auth.ProviderLogin) { l.RedirectURI = "" },
		"no challenge":      func(l *auth.ProviderLogin) { l.CodeChallenge = "" },
		"long state":        func(l *auth.ProviderLogin) { l.State = strings.Repeat("x", 1025) },
		"binary state":      func(l *auth.ProviderLogin) { l.State = "\xff" },
		"long hint":         func(l *auth.ProviderLogin) { l.LoginHint = strings.Repeat("x", 256) },
	} {
		l := appLogin()
		edit(&l)
		_, err := newJarBrowser(t).begin(e, l)
		assert.ErrorIs(t, err, auth.ErrInvalidInput, name)
	}
	l := appLogin()
	l.Provider = "three"
	_, err := newJarBrowser(t).begin(e, l)
	assert.ErrorIs(t, err, auth.ErrNotFound)
	assert.Zero(t, e.store.Calls("CreateTicket"))
}

func TestProviderLogin_ForeignCallbackIsRefusedAndSpendsNothing(t *testing.T) {
	e, _ := providerEnv(t)
	b, other, planted := newJarBrowser(t), newJarBrowser(t), newJarBrowser(t)
	callback := b.consent(e, appLogin(), "ann")
	c := b.last.Cookies()[0] // its name shows in the state
	c.Value = auth.PKCEChallenge(appVerifier)
	planted.jar.SetCookies(&url.URL{Scheme: "https", Host: "example.com"}, []*http.Cookie{c})
	other.consent(e, appLogin(), "bob")
	for _, stranger := range []*jarBrowser{newJarBrowser(t), other, planted} {
		_, err := stranger.finish(e, callback)
		assert.ErrorIs(t, err, auth.ErrInvalidCode)
	}
	for address, want := range map[string]error{
		strings.Replace(callback, "/one?", "/two?", 1):   auth.ErrInvalidCode,
		strings.Replace(callback, "/one?", "/three?", 1): auth.ErrNotFound,
		strings.Replace(callback, "&sub=", "x&sub=", 1):  auth.ErrInvalidCode,
		envBaseURL + "/callback/one":                     auth.ErrInvalidCode,
		envBaseURL + "/callback/one?posted=AAAA":         auth.ErrInvalidInput,
		callback + "&sub=bob":                            auth.ErrInvalidInput,
	} {
		_, err := b.finish(e, address)
		assert.ErrorIs(t, err, want, address)
	}
	requireNobody(e)
	b.signIn(e, callback)
	_, err := b.finish(e, callback)
	assert.ErrorIs(t, err, auth.ErrInvalidCode, "a replay")

	callback = b.consent(e, appLogin(), "ann")
	e.clock.Advance(15*time.Minute + time.Second)
	_, err = b.finish(e, callback)
	assert.ErrorIs(t, err, auth.ErrInvalidCode, "too late")
}

func TestProviderLogin_FailureReachesTheApp(t *testing.T) {
	e, p := providerEnv(t)
	b := newJarBrowser(t)
	for _, c := range []struct {
		code, subject string
		err           error
	}{
		{"access_denied", "ann", auth.ErrAccessDenied},
		{"provider_error", "ann", auth.ErrProvider},
		{"provider_error", "", nil},
		{"provider_error", strings.Repeat("x", 256), nil},
		{"unavailable", "ann", errors.New("private detail")},
	} {
		p.edit = func(*auth.Identity) error { return c.err }
		got := b.atApp(e, b.consent(e, appLogin(), c.subject))
		assert.Equal(t, c.code, got.Get("error"))
		assert.NotEmpty(t, got.Get("error_description"))
		assert.NotContains(t, got.Encode(), "private")
		assert.False(t, got.Has("code"))
	}
	assert.Len(t, e.events(auth.EventLoginFailed), 4)
	requireNobody(e)

	p.down = errors.New("no route")
	to, err := b.begin(e, appLogin())
	require.NoError(t, err)
	assert.True(t, strings.HasPrefix(to.String(), appRedirect+"?error=unavailable&"), to)
}

func TestProviderLogin_CrossSitePostStaysBoundToTheBrowser(t *testing.T) {
	e, _ := providerEnv(t)
	b := newJarBrowser(t)
	address, form, _ := strings.Cut(b.consent(e, appLogin(), "a.subject"), "?")
	next, err := b.visit(http.MethodPost, address, form+"&id_token="+strings.Repeat("x", 5000), callbackRoute(e))
	require.NoError(t, err)
	assert.Equal(t, http.StatusSeeOther, b.last.StatusCode)
	assert.NotContains(t, next.String(), "a.subject")
	_, err = newJarBrowser(t).finish(e, next.String())
	require.ErrorIs(t, err, auth.ErrInvalidCode)
	for size, want := range map[int]error{5000: auth.ErrInvalidInput, 70000: &auth.Error{Code: "request_too_large"}} {
		_, err = b.visit(http.MethodPost, address, form+"&user="+strings.Repeat("x", size), callbackRoute(e))
		require.ErrorIs(t, err, want)
	}
	requireNobody(e)
	b.signIn(e.peer(), next.String())
}

func TestProviderLogin_CodeWorksOnceInTimeWithItsVerifier(t *testing.T) {
	e, _ := providerEnv(t)
	b := newJarBrowser(t)
	issue := func() string { return b.atApp(e, b.consent(e, appLogin(), "ann")).Get("code") }
	exchange := func(code, verifier string) error {
		_, err := e.Exchange(t.Context(), code, verifier, auth.Device{})
		return err
	}
	code, late := issue(), issue()
	assert.ErrorIs(t, exchange(code, auth.NewPKCEVerifier()), auth.ErrInvalidCode)
	assert.NoError(t, exchange(code, appVerifier))
	assert.ErrorIs(t, exchange(code, appVerifier), auth.ErrInvalidCode)
	e.clock.Advance(5*time.Minute + time.Second)
	assert.ErrorIs(t, exchange(late, appVerifier), auth.ErrInvalidCode)
	assert.Len(t, e.events(auth.EventLoginSucceeded), 1)

	code, ann := issue(), userOf(e, auth.Identity{Provider: "one", Subject: "ann"})
	require.NoError(t, e.LinkIdentity(t.Context(), ann, auth.Identity{Provider: "two", Subject: "ann"}))
	require.NoError(t, e.UnlinkIdentity(t.Context(), ann, "one"))
	assert.ErrorIs(t, exchange(code, appVerifier), auth.ErrInvalidCode, "the code dies with its identity")
}

func TestProviderLogin_LinkCodeOnlyLinks(t *testing.T) {
	e, _ := providerEnv(t)
	ctx, b, l := t.Context(), newJarBrowser(t), appLogin()
	l.Link = true
	code := b.atApp(e, b.consent(e, l, "ann")).Get("code")
	_, err := e.Exchange(ctx, code, appVerifier, auth.Device{})
	require.ErrorIs(t, err, auth.ErrInvalidCode)
	requireNobody(e)

	ann := e.createUser(auth.User{Username: "ann"}).ID
	signInCode := b.atApp(e, b.consent(e, appLogin(), "bob")).Get("code")
	assert.ErrorIs(t, e.LinkIdentityByCode(ctx, auth.Principal{UserID: ann}, signInCode, appVerifier), auth.ErrInvalidCode)
	assert.ErrorIs(t, e.LinkIdentityByCode(ctx, auth.Principal{UserID: ann}, code, auth.NewPKCEVerifier()), auth.ErrInvalidCode)
	require.NoError(t, e.LinkIdentityByCode(ctx, auth.Principal{UserID: ann}, code, appVerifier))
	assert.ErrorIs(t, e.LinkIdentityByCode(ctx, auth.Principal{UserID: ann}, code, appVerifier), auth.ErrInvalidCode)
	assert.Equal(t, ann, b.signIn(e, b.consent(e, appLogin(), "ann")).UserID)
}

func TestNew_ChecksProvidersAndRedirects(t *testing.T) {
	e, p := providerEnv(t)
	for want, edit := range map[string]func(*auth.Config){
		"is nil":       func(c *auth.Config) { c.Providers = []auth.Provider{nil} },
		"has two":      func(c *auth.Config) { c.Providers = []auth.Provider{p, p} },
		"is named":     func(c *auth.Config) { c.Providers = []auth.Provider{&deskProvider{name: "a:b"}} },
		"in the clear": func(c *auth.Config) { c.RedirectURIs = []string{"http://example.com/"} },
	} {
		c := e.config
		edit(&c)
		_, err := auth.New(c)
		assert.ErrorContains(t, err, want)
	}
}
