package auth

import (
	"context"
	"log/slog"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/auth/auth/internal/inside"
)

type door = inside.Door[internals]

// internals implements core.Core, where its methods are documented.
type internals struct{ a *Auth }

func (i internals) Now() time.Time                    { return i.a.now() }
func (i internals) Logger() *slog.Logger              { return i.a.log }
func (i internals) BaseURL() url.URL                  { return *i.a.base }
func (i internals) Emit(ctx context.Context, e Event) { i.a.emit(ctx, e) }

func (i internals) LogOutage(ctx context.Context, err error) { i.a.logOutage(ctx, err) }

func (i internals) CreateAccount(ctx context.Context, u User, v inside.Vault, origin Login) (User, error) {
	acc, err := i.a.createAccount(ctx, account{User: u, vault: v}, origin)
	return acc.User, err
}

func (i internals) Account(ctx context.Context, id string) (User, inside.Vault, error) {
	acc, err := i.a.account(ctx, id)
	return acc.User, acc.vault, err
}

func (i internals) AccountByName(ctx context.Context, name string) (User, inside.Vault, error) {
	acc, err := i.a.accountByName(ctx, name)
	return acc.User, acc.vault, err
}

func (i internals) EditAccount(ctx context.Context, id string, edit func(*User, *inside.Vault) error) (User, error) {
	acc, err := i.a.editAccount(ctx, id, func(acc *account) error { return edit(&acc.User, &acc.vault) })
	return acc.User, err
}

func (i internals) SignIn(ctx context.Context, l Login, p inside.Proof) (Tokens, error) {
	return i.a.signIn(ctx, l, p)
}

func (i internals) RevokeSessions(ctx context.Context, userID, keep string, why Reason) error {
	return i.a.revokeSessions(ctx, userID, keep, why)
}

func (i internals) Brand() Brand {
	return i.a.brand
}

func (i internals) Origins() []string {
	return slices.Clone(i.a.origins.list)
}

func (i internals) ProviderNames() []string {
	return slices.Clone(i.a.providerNames)
}

func (i internals) RequiresVerifiedEmail() bool {
	return i.a.requireVerified
}

func (i internals) Go(f func(ctx context.Context)) bool {
	return i.a.tasks.start(f)
}

func (i internals) AccountByCredential(ctx context.Context, kind, id string) (User, inside.Vault, error) {
	acc, err := foundAccount(i.a.store.findUser(ctx, credentialKey(kind, id)))
	return acc.User, acc.vault, err
}

func (i internals) SyncSessions(ctx context.Context, userID string) error {
	return i.a.reviseSessions(ctx, userID, nil)
}

func (i internals) Seal(userID string, c *inside.Credential, v any) error {
	return i.a.sealInto(userID, c, v)
}

func (i internals) Open(userID string, c *inside.Credential, v any) error {
	return i.a.openFrom(userID, c, v)
}

func (i internals) PutTicket(ctx context.Context, kind, code string, value any, ttl time.Duration) error {
	return i.a.putTicket(ctx, kind, code, value, ttl)
}

func (i internals) PeekTicket(ctx context.Context, kind, code string, value any) error {
	return i.a.peekTicket(ctx, kind, code, value)
}

func (i internals) SpendTicket(ctx context.Context, kind, code string, value any, use func() error) error {
	return i.a.spendTicket(ctx, kind, code, value, use)
}

func (i internals) Challenged(ctx context.Context, challenge string) (userID string, err error) {
	p, err := i.a.challenged(ctx, challenge)
	return p.Login.UserID, err
}

func (i internals) AnswerChallenge(ctx context.Context, challenge, amr string, d Device, check func(userID string) error) (Tokens, error) {
	return i.a.answerChallenge(ctx, challenge, amr, d, check)
}

func (i internals) Guess(ctx context.Context, t inside.Target, d Device, check func() error) error {
	return i.a.guess(ctx, t, d, check)
}

func (i internals) Attempt(ctx context.Context, q inside.Quota, e Event, try func() error) error {
	return i.a.attempt(ctx, q, e, try)
}

func (i internals) LimitMail(ctx context.Context, kind, mailbox string, d Device) error {
	return i.a.limitMail(ctx, kind, mailbox, d)
}

func (i internals) LimitSignUp(ctx context.Context, d Device) error {
	return i.a.spendOfIP(ctx, "signups_per_ip", i.a.limits.SignUpsPerIP, d)
}

func (i internals) Throttle(r *http.Request) error {
	return i.a.throttleRequest(r)
}

func (i internals) Authenticate(w http.ResponseWriter, r *http.Request) (Principal, error) {
	h, err := i.a.authenticate(w, r, nil)
	return h.principal(), err
}

func (i internals) BrowserUser(w http.ResponseWriter, r *http.Request) (Principal, error) {
	return i.a.browserUser(w, r)
}

func (i internals) CheckOrigin(r *http.Request) error {
	return i.a.checkOrigin(r)
}

func (i internals) CookieTokens(r *http.Request) (access, refresh string, err error) {
	return i.a.cookieTokens(r)
}

func (i internals) RefreshCookies(w http.ResponseWriter, r *http.Request, refreshToken string) (Tokens, error) {
	return i.a.refreshCookies(w, r, refreshToken)
}

func (i internals) ClearCookies(w http.ResponseWriter) {
	i.a.clearCookies(w)
}

func (i internals) SetCookie(w http.ResponseWriter, name, value string, life time.Duration) {
	i.a.setCookie(w, name, value, life)
}

func (i internals) Cookie(r *http.Request, name string) string {
	return i.a.cookie(r, name)
}

func (i internals) BeginProviderLogin(w http.ResponseWriter, r *http.Request, l ProviderLogin) error {
	return i.a.beginTrip(w, r, l)
}

func (i internals) Refresh(ctx context.Context, token, retryKey string, n inside.Narrowing) (Tokens, error) {
	return i.a.refresh(ctx, token, retryKey, n)
}

func (i internals) Inspect(ctx context.Context, token string) (Principal, inside.TokenInfo, error) {
	return i.a.inspect(ctx, token)
}

func (i internals) RevokeFor(ctx context.Context, clientID, token string) error {
	return i.a.revokeFor(ctx, clientID, token)
}

func (i internals) RevokeSession(ctx context.Context, userID, id string, why Reason) error {
	_, err := i.a.revokeSession(ctx, userID, id, why)
	return err
}

func (i internals) Consented(ctx context.Context, userID, clientID string, scopes, resources []string) (bool, error) {
	return i.a.consented(ctx, userID, clientID, scopes, resources)
}

func (i internals) AddConsent(ctx context.Context, userID string, c Consent) error {
	return i.a.addConsent(ctx, userID, c)
}

func (i internals) SignIDToken(claims any) (string, error) {
	return i.a.issuer.signIDToken(claims)
}

func (i internals) IDTokenAlgorithm() string {
	return i.a.issuer.idKeys()[0].method.Alg()
}

func (i internals) Audience() []string {
	return slices.Clone(i.a.issuer.audience)
}

func (i internals) SignInURL() string {
	return i.a.signInURL
}
