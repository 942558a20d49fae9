// Package client signs a Go program in to a server built on package auth, and keeps
// it signed in.
//
// Make a [Client] with [New], call one of its SignIn methods once, and use it as the
// Transport of an http.Client. With [File] as its storage the login outlives the
// process, and any number of processes can share it.
package client

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"
)

// Config configures a [Client]. Only BaseURL is required.
type Config struct {
	// BaseURL is the server's auth.Config.BaseURL. It must be https, or on loopback.
	BaseURL string
	// TrustedOrigins are those beside BaseURL's that get the access token, such as
	// "https://api.example.com". Each must be https, or on loopback.
	TrustedOrigins []string
	// ClientID names a public OAuth client. SignInBrowser and SignInDevice need it.
	ClientID string
	// Scopes are those that SignInBrowser and SignInDevice ask for. The default is
	// openid, profile and email.
	Scopes []string
	// Storage keeps the tokens. The default is [Memory].
	Storage Storage
	// HTTPClient lends its Transport to all requests, and its Timeout to those that
	// sign in, refresh and sign out. These never take more than 30 seconds.
	HTTPClient *http.Client

	// OpenBrowser shows a URL to the user, and may block. Its error ends the login.
	// The default is [OpenBrowser].
	OpenBrowser func(url string) error
	// BrowserTimeout is how long SignInBrowser waits. The default is 10 minutes.
	BrowserTimeout time.Duration

	// OnSignedIn and OnRefreshed follow this Client's own logins and refreshes, and
	// OnSignedOut follows the end of its session, whatever ended it. They start in
	// order, on other goroutines, and may call the Client. A panic is dropped, and one
	// that takes more than a second is no longer waited for.
	OnSignedIn, OnRefreshed, OnSignedOut func()

	// Now is the clock. The default is time.Now.
	Now func() time.Time
}

// Client holds one login. It is an http.RoundTripper and an oauth2.TokenSource, and
// is safe for concurrent use. It does nothing while idle, and needs no closing.
type Client struct {
	config    Config
	origins   []string // that get the token: BaseURL's, then the trusted
	http      *http.Client
	callbacks callbacks

	mu       sync.Mutex // never held over storage or the network
	session  *session   // the last one seen in storage
	ended    string     // the ID of a session that is over, even if storage still has it
	flight   *flight
	logouts  int // begun so far
	leaving  int // logouts that have yet to clear storage
	backoff  backoff
	distrust pause // of 401s, after one that a refresh did not cure
}

// New returns a Client. It touches neither the storage nor the network.
func New(c Config) (*Client, error) {
	c.BaseURL = strings.TrimRight(strings.TrimSpace(c.BaseURL), "/")
	u, err := url.Parse(c.BaseURL)
	switch {
	case err != nil || u.Hostname() == "" || u.User != nil || strings.ContainsAny(c.BaseURL, "?#"):
		return nil, errors.New("client: Config.BaseURL must be a URL such as https://example.com/auth, without credentials, query or fragment")
	case !private(u):
		return nil, errors.New("client: Config.BaseURL must use https; http is allowed on loopback only")
	case c.BrowserTimeout < 0:
		return nil, errors.New("client: Config.BrowserTimeout is negative; leave it zero for the default")
	}
	c.BaseURL = origin(u) + u.EscapedPath()
	trusted, err := parseOrigins(c.TrustedOrigins)
	if err != nil {
		return nil, err
	}
	c.BrowserTimeout = cmp.Or(c.BrowserTimeout, 10*time.Minute)
	if len(c.Scopes) == 0 {
		c.Scopes = []string{"openid", "profile", "email"}
	}
	if c.Storage == nil {
		c.Storage = Memory()
	}
	if c.OpenBrowser == nil {
		c.OpenBrowser = OpenBrowser
	}
	if c.Now == nil {
		c.Now = time.Now
	}
	lent := cmp.Or(c.HTTPClient, &http.Client{})
	h := &http.Client{
		Transport: lent.Transport, Timeout: lent.Timeout,
		// A 307 would carry the password or refresh token wherever it points.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	if h.Transport == nil {
		h.Transport = http.DefaultTransport
	}
	return &Client{config: c, origins: append([]string{origin(u)}, trusted...), http: h}, nil
}

// Format keeps the tokens out of whatever prints a Client.
func (c *Client) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "client.Client(%s)", c.config.BaseURL)
}

// now drops the monotonic reading, which stands still while a laptop sleeps.
func (c *Client) now() time.Time { return c.config.Now().Round(0) }
