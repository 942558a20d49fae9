// Package core gives the module's own packages the mechanisms of an Auth that
// hosts do not see.
package core

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"time"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/inside"
)

// Core is the inner side of an Auth. Every error that it returns is an
// *auth.Error, or came from a function of the caller's.
type Core interface {
	// Now is the time by the host's clock, in whole milliseconds.
	Now() time.Time
	Logger() *slog.Logger
	// BaseURL has no trailing slash.
	BaseURL() url.URL
	// Emit sends an event to the log and the subscribers, and sets its time.
	Emit(ctx context.Context, e auth.Event)
	// LogOutage logs err, at a bounded rate, if it is auth.ErrUnavailable.
	LogOutage(ctx context.Context, err error)

	// CreateAccount is Auth.CreateUser with credentials. The event gets the
	// method and device of origin.
	CreateAccount(ctx context.Context, u auth.User, v inside.Vault, origin auth.Login) (auth.User, error)
	// Account returns a user by id, or auth.ErrNotFound.
	Account(ctx context.Context, id string) (auth.User, inside.Vault, error)
	// AccountByName returns a user by e-mail address or username as a person
	// typed it, or auth.ErrNotFound.
	AccountByName(ctx context.Context, name string) (auth.User, inside.Vault, error)
	// EditAccount changes an account atomically, calling edit again after a
	// lost race. It leaves the sessions alone.
	EditAccount(ctx context.Context, id string, edit func(*auth.User, *inside.Vault) error) (auth.User, error)

	// SignIn is the one gate. A proof that no longer holds gives
	// auth.ErrInvalidCredentials. It emits the event for success or refusal.
	SignIn(ctx context.Context, l auth.Login, p inside.Proof) (auth.Tokens, error)
	// RevokeSessions ends all sessions of a user but keep, which may be empty.
	RevokeSessions(ctx context.Context, userID, keep string, why auth.Reason) error

	// Brand has its defaults filled in, and a full LogoURL.
	Brand() auth.Brand
	// Origins are BaseURL's origin and then Config.TrustedOrigins, for redirect.Return.
	Origins() []string
	// ProviderNames are in the order of Config.Providers.
	ProviderNames() []string
	RequiresVerifiedEmail() bool
	// Go runs f in the background, unless the Auth is closed. Close ends ctx and waits for f.
	Go(f func(ctx context.Context)) bool

	// AccountByCredential returns the holder of a credential with an ID, or auth.ErrNotFound.
	AccountByCredential(ctx context.Context, kind, id string) (auth.User, inside.Vault, error)
	// SyncSessions gives a user's live sessions the account's present claims.
	SyncSessions(ctx context.Context, userID string) error
	// Seal puts v, as JSON, into c.Sealed. Open reads it.
	Seal(userID string, c *inside.Credential, v any) error
	Open(userID string, c *inside.Credential, v any) error

	// PutTicket stores value, sealed, for whoever has the code. A live ticket with
	// that kind and code gives auth.ErrConflict.
	PutTicket(ctx context.Context, kind, code string, value any, ttl time.Duration) error
	// PeekTicket reads a ticket and leaves it, or returns auth.ErrInvalidCode.
	PeekTicket(ctx context.Context, kind, code string, value any) error
	// SpendTicket takes a ticket, once, and runs use. After an outage in use it is put back.
	SpendTicket(ctx context.Context, kind, code string, value any, use func() error) error

	// Challenged returns whose sign-in waits for a second factor, or auth.ErrInvalidCode.
	Challenged(ctx context.Context, challenge string) (userID string, err error)
	// AnswerChallenge finishes that sign-in if check succeeds, adding amr and "mfa".
	// If check fails, the challenge stays and a failed login is emitted.
	AnswerChallenge(ctx context.Context, challenge, amr string, d auth.Device, check func(userID string) error) (auth.Tokens, error)

	// Guess runs check within the limits on passwords. auth.ErrInvalidCredentials counts.
	Guess(ctx context.Context, t inside.Target, d auth.Device, check func() error) error
	// Attempt runs try unless the quota is spent, also with limits off. Any error of
	// try's counts but an outage or another limit. e has the user and device for the event.
	Attempt(ctx context.Context, q inside.Quota, e auth.Event, try func() error) error
	// LimitMail counts one mail, whether or not the mailbox has an account.
	LimitMail(ctx context.Context, kind, mailbox string, d auth.Device) error
	LimitSignUp(ctx context.Context, d auth.Device) error
	// Throttle counts a request against its address, within the process.
	Throttle(r *http.Request) error

	// Authenticate is the check of Auth.Require, with the renewal of cookies. For a
	// guest, also one with dead cookies, the error matches auth.ErrNoToken.
	Authenticate(w http.ResponseWriter, r *http.Request) (auth.Principal, error)
	// BrowserUser is Authenticate for both cookies of a session that is no client's.
	BrowserUser(w http.ResponseWriter, r *http.Request) (auth.Principal, error)
	// CheckOrigin returns auth.ErrCrossOrigin for an unsafe request from another site.
	CheckOrigin(r *http.Request) error
	// CookieTokens checks the origin too. With neither cookie it gives auth.ErrNoToken.
	CookieTokens(r *http.Request) (access, refresh string, err error)
	RefreshCookies(w http.ResponseWriter, r *http.Request, refreshToken string) (auth.Tokens, error)
	ClearCookies(w http.ResponseWriter)
	// SetCookie and Cookie are for other cookies, with the same flags. A life of zero removes one.
	SetCookie(w http.ResponseWriter, name, value string, life time.Duration)
	Cookie(r *http.Request, name string) string
	// BeginProviderLogin is Auth's without the allow-list, for a RedirectURI of the library's own.
	BeginProviderLogin(w http.ResponseWriter, r *http.Request, l auth.ProviderLogin) error

	// Refresh is Auth.RefreshWithKey for an OAuth client. Asking for more than the grant
	// gives the code invalid_scope or invalid_target, and the token works again.
	Refresh(ctx context.Context, token, retryKey string, n inside.Narrowing) (auth.Tokens, error)
	// Inspect describes a live access or refresh token, whatever its audience or party.
	Inspect(ctx context.Context, token string) (auth.Principal, inside.TokenInfo, error)
	// RevokeFor ends a token's session, or gives auth.ErrForbidden if it is another client's.
	RevokeFor(ctx context.Context, clientID, token string) error
	// RevokeSession succeeds if the session is gone already.
	RevokeSession(ctx context.Context, userID, id string, why auth.Reason) error
	// Consented reports whether the user has allowed the client all these scopes and resources.
	Consented(ctx context.Context, userID, clientID string, scopes, resources []string) (bool, error)
	AddConsent(ctx context.Context, userID string, c auth.Consent) error
	// SignIDToken signs with IDTokenAlgorithm, which is asymmetric, under a key of the JWKS.
	SignIDToken(claims any) (string, error)
	IDTokenAlgorithm() string
	// Audience is that of the host's own routes.
	Audience() []string
	SignInURL() string
}

// Of returns the inner side of a.
func Of(a *auth.Auth) Core { return inside.Open(a) }

// Explain returns one of the root's errors with a more exact message.
func Explain(kind error, format string, args ...any) *auth.Error {
	e := Because(kind, nil)
	e.Message = fmt.Sprintf(format, args...)
	return e
}

// Because returns one of the root's errors with a private cause.
func Because(kind, cause error) *auth.Error {
	e, ok := errors.AsType[*auth.Error](kind)
	if !ok {
		return Because(auth.ErrUnavailable, kind)
	}
	c := *e
	c.Cause = cause
	return &c
}

// Outage makes a 503 of err. An auth.Error inside it is flattened to text, so that
// a hook's stray ErrNotFound is not taken for our own.
func Outage(err error) error {
	if _, ok := errors.AsType[*auth.Error](err); ok {
		err = errors.New(err.Error())
	}
	return Because(auth.ErrUnavailable, err)
}

// ExplainOutage is Outage with a more exact message. It keeps only the text of err.
func ExplainOutage(err error, message string) error {
	e := Because(auth.ErrUnavailable, errors.New(err.Error()))
	e.Message = message
	return e
}
