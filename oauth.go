package auth

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/auth/auth/internal/redirect"
	"github.com/auth/auth/internal/secret"
)

// Provider is an outside service that signs users in through the browser. Package
// provider has those that most hosts need.
//
// A method's error is shown to the app if it is an [Error], such as
// [ErrAccessDenied] or [ErrProvider]. Any other counts as an outage.
type Provider interface {
	// Name is the provider's part of the routes and of its users' identities, so it
	// must never change: up to 32 lower-case letters, digits, - and _.
	Name() string
	// AuthURL returns the address at the service to send the browser to.
	AuthURL(ctx context.Context, r ProviderRequest) (string, error)
	// Identify turns the callback's parameters into who has signed in. The state
	// has been checked, and r is what AuthURL got.
	Identify(ctx context.Context, r ProviderRequest, callback url.Values) (Identity, error)
	// Refresh renews a token from Identify. If the service has withdrawn it, the
	// error is [ErrNoProviderToken].
	Refresh(ctx context.Context, t *oauth2.Token) (*oauth2.Token, error)
}

// ProviderRequest is one trip to a [Provider]. The secrets are random and its own.
type ProviderRequest struct {
	CallbackURL string `json:"callbackUrl"` // BaseURL + "/callback/" + the provider's name
	State       string `json:"state"`
	Nonce       string `json:"nonce"`
	Verifier    string `json:"verifier"` // for PKCE
	LoginHint   string `json:"loginHint,omitempty"`
}

// Format prints the request without its secrets.
func (r ProviderRequest) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "provider request for %q", r.CallbackURL)
}

// LogValue logs the request without its secrets.
func (r ProviderRequest) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(r)) }

// ProviderLogin is an app's request to sign its user in through a provider.
type ProviderLogin struct {
	Provider      string `json:"provider"`        // a name from [Config.Providers], in any letter case
	RedirectURI   string `json:"redirectUri"`     // from [Config.RedirectURIs]
	CodeChallenge string `json:"codeChallenge"`   // the app's own, S256
	State         string `json:"state,omitempty"` // comes back to the app as it is; up to 1,024 bytes
	LoginHint     string `json:"-"`

	// Link asks for a code for [Auth.LinkIdentityByCode] and not for a sign-in.
	Link bool `json:"link,omitempty"`

	_ [0]func() // not comparable, so that it can gain any field
}

// providerTrip waits in a ticket for the callback.
type providerTrip struct {
	Login   ProviderLogin   `json:"login"`
	Request ProviderRequest `json:"request"`
}

const (
	tripTicket    = "provider"
	tripTTL       = 15 * time.Minute
	tripCookie    = "auth_login_"
	tripTagBytes  = 8
	postedParam   = "posted"
	maxStateBytes = 1024
)

func checkProviders(providers []Provider, redirects []string) (map[string]Provider, error) {
	byName := map[string]Provider{}
	for i, p := range providers {
		switch {
		case p == nil:
			return nil, fmt.Errorf("auth: Config.Providers[%d] is nil; check the error of its constructor", i)
		case !validProviderName(p.Name()):
			return nil, fmt.Errorf("auth: Config.Providers[%d] is named %q; use up to 32 lower-case letters, digits, - and _", i, p.Name())
		case byName[p.Name()] != nil:
			return nil, fmt.Errorf("auth: Config.Providers has two named %q; give one another name", p.Name())
		}
		byName[p.Name()] = p
	}
	for i, uri := range redirects {
		if err := redirect.Check(uri); err != nil {
			return nil, fmt.Errorf("auth: Config.RedirectURIs[%d] %q %w", i, uri, err)
		}
	}
	return byName, nil
}

func validProviderName(name string) bool {
	ok, _ := regexp.MatchString(`^[a-z0-9_-]{1,32}$`, name)
	return ok
}

func (a *Auth) provider(name string) (Provider, error) {
	if p := a.providers[strings.ToLower(name)]; p != nil {
		return p, nil
	}
	return nil, explain(ErrNotFound, "There is no such provider.")
}

// BeginProviderLogin sends the browser to the provider, or back to the app with an
// error if the provider cannot be reached. If it returns an error it has written
// nothing, and the caller shows that error to the person.
//
// The provider calls back at BaseURL + "/callback/" + its name, on any replica.
// Serve that route, for GET and POST, with [Auth.FinishProviderLogin].
func (a *Auth) BeginProviderLogin(w http.ResponseWriter, r *http.Request, l ProviderLogin) error {
	if !redirect.Allowed(a.redirects, l.RedirectURI) {
		return explain(ErrInvalidInput, "The redirect_uri is missing or is not on this server's list of allowed addresses.")
	}
	return a.beginTrip(w, r, l)
}

func (a *Auth) beginTrip(w http.ResponseWriter, r *http.Request, l ProviderLogin) error {
	p, err := a.provider(l.Provider)
	if err != nil {
		return err
	}
	if err := checkChallenge(l.CodeChallenge); err != nil {
		return err
	}
	if len(l.State) > maxStateBytes || len(l.LoginHint) > maxIDBytes || l.State != strings.ToValidUTF8(l.State, "") {
		return explain(ErrInvalidInput, "The state must be text of at most %d bytes, and the login hint of at most %d.", maxStateBytes, maxIDBytes)
	}
	tag, binding := a.browserBinding(r)
	trip := providerTrip{l, ProviderRequest{
		CallbackURL: a.callbackURL(p), State: tag + secret.Token(), Nonce: secret.Token(), Verifier: NewPKCEVerifier(), LoginHint: l.LoginHint,
	}}
	location, err := p.AuthURL(r.Context(), trip.Request)
	if err != nil {
		a.returnToApp(w, r, l, "", err)
		return nil
	}
	if err := a.putTicket(r.Context(), tripTicket, tripCode(p, trip.Request.State, binding), trip, tripTTL); err != nil {
		return err
	}
	a.setCookie(w, tripCookie+tag, binding, tripTTL)
	seeOther(w, r, location)
	return nil
}

func (a *Auth) callbackURL(p Provider) string { return a.base.String() + "/callback/" + p.Name() }

// browserBinding returns the secret that ties logins to this browser, and the tag
// in its cookie's name. All logins share one cookie, so abandoned ones add none.
// Two tabs that both start without it get different tags and do not overwrite
// each other.
func (a *Auth) browserBinding(r *http.Request) (tag, binding string) {
	for _, c := range r.Cookies() {
		tag, ok := strings.CutPrefix(c.Name, a.cookieName(tripCookie))
		if ok && len(tag) == tripTagBytes && checkChallenge(c.Value) == nil && url.QueryEscape(tag) == tag {
			return tag, c.Value
		}
	}
	return secret.ID()[:tripTagBytes], secret.Token()
}

// tripCode makes a callback from another browser or another provider find nothing
// (RFC 9700 §4.7 and §4.4.2.2).
func tripCode(p Provider, state, binding string) string {
	return p.Name() + " " + secret.Digest(binding) + " " + state
}

// FinishProviderLogin answers the provider's callback. It finds or creates the user
// and sends the browser to the app with a code for [Auth.Exchange], or with error
// and error_description. It returns an error, having written nothing, if it cannot
// tell which app asked.
func (a *Auth) FinishProviderLogin(w http.ResponseWriter, r *http.Request, provider string) error {
	p, err := a.provider(provider)
	if err != nil {
		return err
	}
	params, err := a.callbackParams(w, r)
	if err != nil {
		return err
	}
	state := params.Get("state")
	binding := a.cookie(r, tripCookie+state[:min(len(state), tripTagBytes)])
	if binding == "" && r.Method == http.MethodPost {
		return a.repeatAsGet(w, r, p, params)
	}
	var trip providerTrip
	err = a.spendTicket(r.Context(), tripTicket, tripCode(p, state, binding), &trip, func() error { return nil })
	if errors.Is(err, ErrInvalidCode) {
		return explain(ErrInvalidCode, "This sign-in has expired, is finished already, or was started in another browser. Start again.")
	}
	if err != nil {
		return err
	}
	code, err := a.finishTrip(r, p, trip, params)
	a.returnToApp(w, r, trip.Login, code, err)
	return nil
}

func (a *Auth) finishTrip(r *http.Request, p Provider, trip providerTrip, params url.Values) (code string, err error) {
	ctx, device := r.Context(), a.Device(r)
	id, err := p.Identify(ctx, trip.Request, params)
	id.Provider = p.Name() // no provider speaks for another's users
	if err == nil {
		id, err = id.checked()
	}
	if err == nil && trip.Login.Link {
		return a.issueLinkCode(ctx, id, trip.Login.CodeChallenge)
	}
	var acc account
	if err == nil {
		acc, err = a.accountFor(ctx, id, device)
	}
	pending := id.login(acc, device)
	if err == nil {
		code, err = a.issueCode(ctx, pending, trip.Login.CodeChallenge)
	}
	if !trip.Login.Link {
		a.emitRefusal(ctx, pending.Login, err)
	}
	return code, err
}

func (a *Auth) callbackParams(w http.ResponseWriter, r *http.Request) (url.Values, error) {
	const limit = 64 << 10
	params := r.URL.Query()
	if r.Method == http.MethodPost {
		r.Body = http.MaxBytesReader(w, r.Body, limit)
		err := r.ParseForm()
		if _, over := errors.AsType[*http.MaxBytesError](err); over {
			return nil, newError(413, "request_too_large", "The provider's reply is larger than 64 KiB.")
		}
		if err != nil {
			return nil, explain(ErrInvalidInput, "The provider's reply is not a form.")
		}
		params = r.PostForm
	} else if params.Has(postedParam) {
		box, _ := base64.RawURLEncoding.DecodeString(params.Get(postedParam))
		form, _, err := a.ring.Open(postedParam, box)
		if err != nil {
			return nil, explain(ErrInvalidInput, "The address of this page is damaged. Start again.")
		}
		params, _ = url.ParseQuery(string(form))
	}
	for _, values := range params {
		if len(values) > 1 {
			return nil, explain(ErrInvalidInput, "The provider's reply repeats a parameter.")
		}
	}
	return params, nil
}

// repeatAsGet gets the cookie that a browser withholds from a cross-site POST, as
// Apple's callback is. The form travels sealed, since URLs end up in logs.
func (a *Auth) repeatAsGet(w http.ResponseWriter, r *http.Request, p Provider, params url.Values) error {
	params.Del("id_token") // long, and the token endpoint gives it again
	form := params.Encode()
	if len(form) > 4096 {
		return explain(ErrInvalidInput, "The provider's reply is longer than the limit of 4096 bytes.")
	}
	box, err := a.ring.Seal(postedParam, []byte(form))
	if err != nil {
		return outage(err)
	}
	seeOther(w, r, redirect.With(a.callbackURL(p), postedParam, base64.RawURLEncoding.EncodeToString(box)))
	return nil
}

func (a *Auth) returnToApp(w http.ResponseWriter, r *http.Request, l ProviderLogin, code string, err error) {
	e := &Error{}
	if err != nil {
		if e = asError(err); e.Is(ErrProvider) {
			a.log.WarnContext(r.Context(), "auth: a provider login failed", "provider", l.Provider, "error", e)
		}
		a.logOutage(r.Context(), e)
	}
	seeOther(w, r, redirect.With(l.RedirectURI, "code", code, "error", e.Code, "error_description", e.Message, "state", l.State))
}

// seeOther redirects so that no POST is repeated (RFC 9700 §4.12), and no code
// leaks through a cache or a Referer (§4.2.4).
func seeOther(w http.ResponseWriter, r *http.Request, location string) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("Referrer-Policy", "no-referrer")
	w.Header().Set("Location", location)
	if r.Method == http.MethodPost {
		w.WriteHeader(http.StatusSeeOther)
	} else {
		w.WriteHeader(http.StatusFound)
	}
}
