package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/internal/proxy"
	"github.com/auth/auth/internal/redirect"
	"github.com/auth/auth/internal/secret"
)

// Config configures [New]. BaseURL, Secret and Store are required. A zero value
// in any other field means its default.
type Config struct {
	// BaseURL is where the library's routes are served, such as
	// "https://example.com/auth". It is the tokens' issuer. Every link and
	// redirect derives from it, never from a request's headers.
	BaseURL string

	// Secret has at least 32 random bytes and is the same on all replicas. The
	// keys for signing, refresh tokens and sealing derive from it.
	Secret []byte
	// OldSecrets still verify and open what they signed and sealed.
	OldSecrets [][]byte

	// Store keeps users and sessions. The host closes it after [Auth.Close].
	Store Store

	// Keys sign access tokens in place of the ES256 key derived from Secret.
	// The first signs and all verify.
	Keys []Key
	// Audience is written into access tokens, and a token must name one of its
	// entries. The default is BaseURL.
	Audience []string

	// ClaimsHook has the last word on a session's claims. It gets the claims of
	// the login and the account in c, and edits them. It runs at sign-in, at
	// each refresh, and when the user's roles or claims are changed; a lost
	// race runs it again. An error that wraps [ErrForbidden], or is another
	// [Error] with status 403, refuses the sign-in or ends the session. Any
	// other error, or a panic, is an outage, which ends nothing. Its context ends
	// after 10 seconds.
	ClaimsHook func(ctx context.Context, s Session, c *Claims) error

	// Providers are the outside services that users may sign in with.
	Providers []Provider
	// RedirectURIs are the addresses of apps that a provider login may return to: https
	// URLs, custom schemes, and http on loopback, where any port matches.
	RedirectURIs []string
	// SignUpHook runs before an identity that is new here gets a new account. It may
	// edit u, also its ID, or refuse as ClaimsHook does.
	SignUpHook func(ctx context.Context, id Identity, u *User) error

	// Brand is the host's name, logo and colour.
	Brand Brand
	// TrustedOrigins are other sites whose pages may call the routes and use the cookies,
	// and that a sign-in may return to, such as "https://app.example.com".
	TrustedOrigins []string
	// SignInURL is where [Auth.RequirePage] sends a guest, with return_to added.
	// The default is BaseURL + "/signin".
	SignInURL string
	// RequireVerifiedEmail refuses sign-ins to an account whose e-mail address is
	// unverified. An account without one passes.
	RequireVerifiedEmail bool

	// Limits are the rate limits, which are on by default.
	Limits Limits
	// TrustedProxies are the IP addresses and CIDR ranges whose X-Forwarded-For counts.
	// Behind a proxy that is not listed, all callers share one IP address's limits.
	TrustedProxies []string

	RecentLogin     time.Duration // how long a sign-in allows sensitive changes; 10 minutes
	AccessTTL       time.Duration // life of an access token; 15 minutes
	IdleTTL         time.Duration // life of a session without a refresh; 7 days
	AbsoluteTTL     time.Duration // longest life of a session; 30 days
	CodeTTL         time.Duration // life of a code from [Auth.IssueCode]; 5 minutes
	Leeway          time.Duration // clock difference allowed in access tokens; 2 minutes, or [None]
	RetryWindow     time.Duration // how long the previous refresh token still works; 30 seconds, or [None]
	RevocationBound time.Duration // how soon other processes honour a revocation; 1 second
	StoreTimeout    time.Duration // how long one call to the store may take; 2 seconds
	CleanupInterval time.Duration // how often expired records are freed; about 10 minutes

	// CacheBytes bounds the memory of the token and session caches together.
	// The default is 64 MiB and the least 1 MiB.
	CacheBytes int

	// Logger gets the events and failures. The default is [slog.Default].
	Logger *slog.Logger
	// Now is the clock that decides expiry. The default is [time.Now].
	Now func() time.Time

	// InsecureHTTP allows an http BaseURL on a host other than loopback.
	// Passwords and tokens then cross the network in the clear.
	InsecureHTTP bool
}

// Auth signs users in, keeps their sessions and checks their requests. It is
// safe for concurrent use.
type Auth struct {
	door

	base    *url.URL
	log     *slog.Logger
	clock   func() time.Time
	hook    func(context.Context, Session, *Claims) error
	codeTTL time.Duration

	providers     map[string]Provider
	providerNames []string
	redirects     []string
	signUpHook    func(context.Context, Identity, *User) error

	brand           Brand
	origins         origins
	proxies         proxy.List
	limits          limiter
	signInURL       string
	requireVerified bool
	recentLogin     time.Duration

	store   boundedStore
	ring    *secret.Ring
	issuer  *Issuer
	rotator *RefreshRotator
	changes *changeLog
	live    *liveSessions
	tokens  *tokenCache
	watches *watches
	events  *eventBus
	guard   *Guard
	tasks   *tasks
}

// New checks the configuration and returns an Auth, which the host must close.
// It makes no call to the store.
func New(c Config) (*Auth, error) {
	base, err := parseBaseURL(c.BaseURL, c.InsecureHTTP)
	if err != nil {
		return nil, err
	}
	ring, err := secret.NewRing("Config", c.Secret, c.OldSecrets)
	if err != nil {
		return nil, err
	}
	if err := checkStore(c.Store); err != nil {
		return nil, err
	}
	c.CacheBytes = cmp.Or(c.CacheBytes, 64<<20)
	if c.CacheBytes < 1<<20 {
		return nil, fmt.Errorf("auth: Config.CacheBytes is %d and must be at least 1 MiB; write 64 MiB as 64 << 20", c.CacheBytes)
	}
	err = setDurations("Config",
		duration{"RecentLogin", &c.RecentLogin, 10 * time.Minute, time.Second, 365 * 24 * time.Hour},
		duration{"CodeTTL", &c.CodeTTL, 5 * time.Minute, time.Second, time.Hour},
		duration{"RevocationBound", &c.RevocationBound, time.Second, 10 * time.Millisecond, sessionMaxAge},
		duration{"CleanupInterval", &c.CleanupInterval, 10 * time.Minute, 10 * time.Millisecond, 24 * time.Hour})
	if err != nil {
		return nil, err
	}

	a := &Auth{
		base: base, log: cmp.Or(c.Logger, slog.Default()), clock: clockOr(c.Now),
		hook: c.ClaimsHook, codeTTL: c.CodeTTL, ring: ring,
		redirects: slices.Clone(c.RedirectURIs), signUpHook: c.SignUpHook,
	}
	inside.Put(a, internals{a})
	if err := a.setPolicies(c); err != nil {
		return nil, err
	}
	if len(c.Keys) == 0 {
		if c.Keys, err = derivedKeys(ring); err != nil {
			return nil, err
		}
	}
	a.issuer, err = newIssuer("Config", IssuerConfig{
		Issuer: base.String(), Audience: c.Audience, Keys: c.Keys, AccessTTL: c.AccessTTL, Leeway: c.Leeway, Now: c.Now,
	})
	if err != nil {
		return nil, err
	}
	if err := a.issuer.useKeysForIDTokens(func() ([]Key, error) { return derivedKeys(ring) }); err != nil {
		return nil, err
	}
	a.rotator, err = newRotator("Config", ring, RefreshRotatorConfig{
		Store: c.Store, IdleTTL: c.IdleTTL, AbsoluteTTL: c.AbsoluteTTL,
		RetryWindow: c.RetryWindow, StoreTimeout: c.StoreTimeout, Now: c.Now,
	})
	if err != nil {
		return nil, err
	}

	a.store = boundedStore{a.rotator.store, c.Store}
	a.tasks = newTasks()
	a.events = &eventBus{log: a.log}
	a.changes = newChangeLog(a.store, c.RevocationBound, a.now, a.log, a.tasks)
	a.live = newLiveSessions(a.rotator.store, a.changes, a.clock, c.CacheBytes/2)
	a.tokens = newTokenCache(a.issuer, a.live, c.CacheBytes/2-epochBytes)
	a.watches = &watches{live: a.live, tasks: a.tasks}
	a.guard = NewGuard(a)
	a.tasks.start(func(ctx context.Context) { a.cleanUp(ctx, c.CleanupInterval) })
	return a, nil
}

func (a *Auth) setPolicies(c Config) (err error) {
	a.requireVerified, a.recentLogin = c.RequireVerifiedEmail, c.RecentLogin
	if a.providers, err = checkProviders(c.Providers, c.RedirectURIs); err != nil {
		return err
	}
	for _, p := range c.Providers {
		a.providerNames = append(a.providerNames, p.Name())
	}
	if a.brand, err = c.Brand.checked(a.base); err != nil {
		return err
	}
	if a.origins, err = newOrigins(a.base, c.TrustedOrigins, c.InsecureHTTP); err != nil {
		return err
	}
	if a.proxies, err = proxy.Parse(c.TrustedProxies); err != nil {
		return fmt.Errorf("auth: Config.TrustedProxies: %w", err)
	}
	a.signInURL = cmp.Or(c.SignInURL, a.base.String()+"/signin")
	if redirect.Return(a.signInURL, a.origins.list) == "" || strings.Contains(a.signInURL, "#") {
		return errors.New(`auth: Config.SignInURL must be a path such as "/login", or a URL at BaseURL's host or one of TrustedOrigins`)
	}
	a.limits, err = newLimiter(c.Limits)
	return err
}

// Close stops the background work and ends all watches. It gives subscribers up
// to five seconds for the events that they have not yet seen.
func (a *Auth) Close() error {
	a.tasks.stop()
	a.events.close()
	return nil
}

// Issuer returns the issuer of a's access tokens, which has the JWKS.
func (a *Auth) Issuer() *Issuer { return a.issuer }

func (a *Auth) now() time.Time { return storeTime(a.clock()) }

func (a *Auth) cleanUp(ctx context.Context, every time.Duration) {
	// The jitter keeps replicas that started together from sweeping together.
	for sleep(ctx, every-rand.N(every/4)) {
		if err := a.store.sweep(ctx, a.now()); err != nil && ctx.Err() == nil {
			a.log.Warn("auth: freeing expired records failed", "error", err)
		}
	}
}

func checkStore(store Store) error {
	if p, ok := store.(*Stores); ok && p != nil {
		store = *p
	}
	if s, ok := store.(Stores); ok && slices.ContainsFunc([]any{s.UserStore, s.SessionStore, s.TicketStore, s.ChangeStore}, inside.IsNil) {
		return errors.New("auth: Config.Store lacks a part; set all of UserStore, SessionStore, TicketStore and ChangeStore")
	}
	if inside.IsNil(store) {
		return errors.New("auth: Config.Store is missing; memstore.New() is enough to start with")
	}
	return nil
}

func parseBaseURL(raw string, insecure bool) (*url.URL, error) {
	u, err := url.Parse(strings.TrimRight(strings.TrimSpace(raw), "/"))
	switch {
	case err != nil || u.Hostname() == "" || u.Scheme != "https" && u.Scheme != "http":
		return nil, errors.New(`auth: Config.BaseURL must be the full public URL of the routes, such as "https://example.com/auth"`)
	case u.User != nil || strings.ContainsAny(raw, "?#"):
		return nil, errors.New("auth: Config.BaseURL must have no user, query or fragment; remove them")
	case u.Scheme == "http" && !insecure && !redirect.IsLoopback(u.Hostname()):
		return nil, fmt.Errorf("auth: Config.BaseURL %q would send tokens in the clear; use the public https URL, also behind a proxy, or set InsecureHTTP", u)
	}
	return u, nil
}

// Format prints the configuration without its secrets.
func (c Config) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "auth.Config for %q", c.BaseURL) }

// LogValue logs the configuration without its secrets.
func (c Config) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(c)) }
