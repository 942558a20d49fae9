package browser_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/network"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth/test/internal/chrome"
)

func guardSendsToSignInAndBack(t *testing.T, s site) {
	p := s.newPerson(t)
	const page = "/private?a=1&b=x%20y"
	p.visit(page)
	assert.Equal(t, 401, chrome.Eval[int](p.Tab, `fetch('/private').then(r => r.status)`), "a script is not redirected")
	p.Press("Create an account")
	p.Fill("email", p.email)
	p.Fill("password", p.password)
	p.Enter()
	assert.Equal(t, s.server.URL+page, p.URL())

	p.signOut()
	p.visit(page)
	p.signIn()
	assert.Equal(t, s.server.URL+page, p.URL())
	p.See(p.email)
	assert.Empty(t, chrome.Eval[string](p.Tab, "document.cookie"), "scripts see no token")
}

func crossSiteFormIsRefused(t *testing.T, s site) {
	p, guest := s.newPerson(t), s.newPerson(t)
	p.register("Unchanged")
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><form method="post">
			<input name="do" value="profile"><input name="name" value="Changed">
			<input name="email" value="%[2]s"><input name="password" value="%[3]s">
			<button formaction="%[1]s/auth/account">Rename</button>
			<button formaction="%[1]s/auth/signout">Sign out</button>
			<button formaction="%[1]s/auth/signin">Sign in</button></form>`, s.server.URL, p.email, p.password)
	}))
	defer other.Close()

	// Another port of localhost is the same site, so there SameSite does not hold the cookies back.
	for _, origin := range []string{other.URL, strings.Replace(other.URL, "127.0.0.1", "localhost", 1)} {
		for button, who := range map[string]*person{"Rename": p, "Sign out": p, "Sign in": guest} {
			who.Open(origin)
			who.Press(button)
			assert.Equal(t, 403, who.Status(), "%s from %s", button, origin)
		}
	}
	guest.requireSignedOut()
	p.visit("/auth/account")
	p.See("Unchanged")
}

func lostAccessCookieIsRenewed(t *testing.T, s site) {
	p := s.newPerson(t)
	p.register("")
	for range 3 {
		dropped := 0
		for _, c := range chrome.Call(p.Tab, network.GetCookies, network.GetCookiesParams{}).Cookies {
			if strings.Contains(c.Name, "access") {
				chrome.Call(p.Tab, network.DeleteCookies, network.DeleteCookiesParams{Name: c.Name, Domain: c.Domain, Path: c.Path})
				dropped++
			}
		}
		require.Equal(t, 1, dropped)
		assert.Equal(t, []int{200, 200, 200, 200, 200, 200}, chrome.Eval[[]int](p.Tab,
			`Promise.all([1, 2, 3, 4, 5, 6].map(n => fetch('/api/hello?' + n).then(r => r.status)))`))
	}
	p.requireSignedIn()
}

func markupStaysText(t *testing.T, s site) {
	const name = `"><b id=marked>Zoë</b>`
	p := s.newPerson(t)
	p.register(name)
	p.visit("/auth/account")
	p.See(name)
	assert.False(t, chrome.Eval[bool](p.Tab, `!!document.getElementById('marked')`))
	require.Empty(t, p.Problems())

	// This also shows that a violation in any other case would be noticed.
	assert.False(t, chrome.Eval[bool](p.Tab, `new Promise(done => {
		document.addEventListener('securitypolicyviolation', () => done(false));
		window.ran = () => done(true);
		document.body.append(Object.assign(document.createElement('script'), {textContent: 'ran()'}));
	})`), "an inline script ran")
	assert.Contains(t, strings.Join(p.Problems(), "\n"), "Content Security Policy")
}
