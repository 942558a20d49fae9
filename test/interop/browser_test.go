package interop_test

import (
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"
)

const (
	// publicOrigin is the address that replicas share. Nothing listens there: the
	// browser plays the load balancer.
	publicOrigin = "http://auth.localhost"
	callbackURL  = publicOrigin + "/auth/callback/oidc"
	appURL       = "http://127.0.0.1:49152/callback"
)

// browser keeps cookies, and sends requests for publicOrigin to replica.
type browser struct {
	t       *testing.T
	replica string
	client  *http.Client
}

func newBrowser(t *testing.T, replica string) *browser {
	jar, err := cookiejar.New(nil)
	require.NoError(t, err)
	b := &browser{t: t, replica: replica}
	b.client = &http.Client{Jar: jar, Transport: b, Timeout: time.Minute, CheckRedirect: func(*http.Request, []*http.Request) error {
		return http.ErrUseLastResponse
	}}
	return b
}

func (b *browser) RoundTrip(r *http.Request) (*http.Response, error) {
	if "http://"+r.URL.Host == publicOrigin {
		r = r.Clone(r.Context())
		r.URL.Host = strings.TrimPrefix(b.replica, "http://")
	}
	return http.DefaultTransport.RoundTrip(r)
}

type page struct {
	status    int
	url, body string
}

// open gets an address, or posts a form to it. It follows redirects, but stops
// before the callback and the app, and returns their address.
func (b *browser) open(address, form string) page {
	b.t.Helper()
	for range 10 {
		method := http.MethodGet
		if form != "" {
			method = http.MethodPost
		}
		req, err := http.NewRequestWithContext(b.t.Context(), method, address, strings.NewReader(form))
		require.NoError(b.t, err)
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		res, err := b.client.Do(req)
		require.NoError(b.t, err)
		body, err := io.ReadAll(res.Body)
		_ = res.Body.Close()
		require.NoError(b.t, err)
		if res.Header.Get("Location") == "" {
			return page{res.StatusCode, address, string(body)}
		}
		next, err := req.URL.Parse(res.Header.Get("Location"))
		require.NoError(b.t, err)
		if address, form = next.String(), ""; strings.HasPrefix(address, callbackURL) || strings.HasPrefix(address, appURL) {
			return page{status: res.StatusCode, url: address}
		}
	}
	require.FailNow(b.t, "too many redirects")
	return page{}
}

// toConsent starts a login, signs in at the provider, and returns its consent page.
func (b *browser) toConsent(name string) (consent, verifier string) {
	b.t.Helper()
	verifier = oauth2.GenerateVerifier()
	query := url.Values{"redirect_uri": {appURL}, "code_challenge": {oauth2.S256ChallengeFromVerifier(verifier)}, "state": {"the app's"}}
	p := b.open(publicOrigin+"/auth/login/oidc?"+query.Encode(), "")
	require.Contains(b.t, p.body, `name="login"`, p.url)
	p = b.open(p.url, "prompt=login&password=any&login="+name)
	require.Contains(b.t, p.body, `value="consent"`, p.url)
	return p.url, verifier
}

// toCallback goes on to consent, and returns the callback without opening it.
func (b *browser) toCallback(name string) (callback, verifier string) {
	b.t.Helper()
	consent, verifier := b.toConsent(name)
	return b.open(consent, "prompt=consent").url, verifier
}

// toApp opens the callback, and returns what the app is told.
func (b *browser) toApp(callback string) url.Values {
	b.t.Helper()
	p := b.open(callback, "")
	query, ok := strings.CutPrefix(p.url, appURL+"?")
	require.True(b.t, ok, "not sent to the app: %+v", p)
	params, err := url.ParseQuery(query)
	require.NoError(b.t, err)
	require.Equal(b.t, "the app's", params.Get("state"))
	return params
}

// code opens the callback, which must succeed.
func (b *browser) code(callback string) string {
	b.t.Helper()
	params := b.toApp(callback)
	require.NotEmpty(b.t, params.Get("code"), params)
	return params.Get("code")
}
