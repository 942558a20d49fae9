// Package authtest helps a host to test and demonstrate its sign-in.
//
// Start with [New], which gives a test a whole [auth.Auth] and signs it in as anyone.
// [Provider] stands in for an outside service such as Google, and also works alone.
package authtest

import (
	"cmp"
	"errors"
	"log/slog"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
	"github.com/auth/auth/email"
	"github.com/auth/auth/internal/secret"
	"github.com/auth/auth/internal/testclock"
	"github.com/auth/auth/internal/testpass"
	"github.com/auth/auth/memstore"
	"github.com/auth/auth/password"
	"github.com/auth/auth/provider"
)

// Env is an Auth for one test, with what surrounds it. Make it with [New].
//
// A method that cannot do its job ends the test, so call the methods from the
// test's goroutine. The clock, the fields and the clients work from any.
type Env struct {
	Auth      *auth.Auth
	Passwords *password.Service // hashes at trivial cost
	Email     *email.Service    // sends to [Env.NextMail]
	Provider  *Provider         // named "demo"
	Steam     *provider.Steam   // accepts the tickets of [Env.SteamTicket]
	// Handler serves the library's routes and pages under BaseURL's path, and the
	// provider's page at /demo-provider.
	Handler http.Handler

	t       testing.TB
	clock   *testclock.Clock
	mail    mailbox
	events  inbox[auth.Event]
	emitted *eventCounter
	steam   fakeSteam
}

// New returns an Env that is closed when the test ends. It works only in a test binary.
//
// Each option edits the configuration, which starts with the BaseURL
// "http://127.0.0.1/auth", the redirect "http://127.0.0.1/callback" and the fake
// provider. An option may not set Secret, OldSecrets, Keys, Store or Now: an Env
// makes its own, so nothing that it issues counts anywhere else.
func New(t testing.TB, options ...func(*auth.Config)) *Env {
	t.Helper()
	e := &Env{t: t, clock: testclock.New()}
	if err := e.build(options); err != nil {
		t.Fatalf("authtest: %v", err)
		return nil // a home-made TB may return from Fatalf
	}
	return e
}

func (e *Env) build(options []func(*auth.Config)) (err error) {
	if !testing.Testing() {
		return errors.New("an Env works only under go test; use auth.New in a program")
	}
	if e.Provider, err = NewProvider(ProviderConfig{}); err != nil {
		return err
	}
	c := auth.Config{
		BaseURL: "http://127.0.0.1/auth", RedirectURIs: []string{"http://127.0.0.1/callback"}, Providers: []auth.Provider{e.Provider},
	}
	for _, edit := range options {
		edit(&c)
	}
	if c.Secret != nil || c.OldSecrets != nil || c.Keys != nil || c.Store != nil || c.Now != nil {
		return errors.New("an option set Secret, OldSecrets, Keys, Store or Now; leave them out, since an Env makes its own")
	}
	e.emitted = &eventCounter{Handler: cmp.Or(c.Logger, slog.New(slog.DiscardHandler)).Handler()}
	c.Secret, c.Store, c.Now, c.Logger = []byte(secret.Token()+secret.Token()), memstore.New(), e.Now, slog.New(e.emitted)
	a, err := auth.New(c)
	if err != nil {
		return err
	}
	e.Auth = a
	e.t.Cleanup(func() { _ = a.Close() })
	a.Subscribe(e.events.add)
	return e.addServices()
}

func (e *Env) addServices() (err error) {
	if e.Passwords, err = testpass.New(e.Auth, password.Config{}); err != nil {
		return err
	}
	if e.Email, err = email.New(e.Auth, email.Config{Mailer: &e.mail, Passwords: e.Passwords}); err != nil {
		return err
	}
	e.Steam, err = provider.NewSteam(provider.SteamConfig{
		APIKey: "authtest", AppID: 1, Identity: "authtest", HTTPClient: &http.Client{Transport: &e.steam},
	})
	if err != nil {
		return err
	}
	// Parsing the pages costs more than all the rest, and most tests never ask for a route.
	build := sync.OnceValues(func() (*authhttp.Handler, error) {
		return authhttp.New(e.Auth, authhttp.Config{Passwords: e.Passwords, Email: e.Email, Steam: e.Steam})
	})
	e.Handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == e.Provider.path {
			e.Provider.ServeHTTP(w, r)
			return
		}
		routes, err := build()
		if err != nil {
			http.Error(w, "authtest: "+err.Error(), http.StatusInternalServerError)
			return
		}
		routes.ServeHTTP(w, r)
	})
	return nil
}

// Now returns the Auth's time, which stands still until [Env.Advance].
func (e *Env) Now() time.Time { return e.clock.Now() }

// Advance moves the Auth's clock by d.
func (e *Env) Advance(d time.Duration) { e.clock.Advance(d) }
