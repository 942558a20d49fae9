package authhttp

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/pages"
	"github.com/auth/auth/internal/redirect"
	"github.com/auth/auth/internal/wire"
)

// visit is one request for a page.
type visit struct {
	*Handler
	w    http.ResponseWriter
	r    *http.Request
	in   *wire.Fields // of a POST
	data pageData
}

func (h *Handler) addPageRoutes() (err error) {
	if h.config.NoPages {
		if h.config.Templates != nil {
			return errors.New("authhttp: Config.Templates has no effect with Config.NoPages; remove one")
		}
		return nil
	}
	h.pages, err = pages.New(pages.Config{
		Brand: h.core.Brand(), BaseURL: h.core.BaseURL(), Pages: pages.Account(), Overrides: h.config.Templates, Samples: sampleData(),
	})
	if err != nil {
		return fmt.Errorf("authhttp: Config.Templates: %w", err)
	}
	add := func(on bool, path string, get, post func(*visit) error) {
		if on {
			h.router.Add(http.MethodGet, path, h.page(get))
			h.router.Add(http.MethodPost, path, h.page(post))
		}
	}
	has := h.features()
	add(true, "/signin", (*visit).signInPage, (*visit).signIn)
	add(has.SignUp, "/signup", (*visit).signUpPage, (*visit).signUp)
	add(true, "/two-factor", (*visit).twoFactorPage, (*visit).twoFactor)
	add(true, "/signout", (*visit).signOutPage, (*visit).leave)
	add(has.Reset, "/forgot", (*visit).forgotPage, (*visit).forgot)
	add(has.Reset, "/reset", (*visit).resetPage, (*visit).reset)
	add(has.Mail, "/verify", (*visit).verifyPage, (*visit).verify)
	add(true, "/account", (*visit).accountPage, (*visit).changeAccount)
	h.router.AddOnly(http.MethodGet, "/signin/{provider}", h.page((*visit).providerSignIn))
	h.router.AddOnly(http.MethodGet, "/signin/{provider}/done", h.page((*visit).providerDone))
	return nil
}

// page makes a throttled route of a page. No form reaches serve from another site.
func (h *Handler) page(serve func(*visit) error) action {
	return func(w http.ResponseWriter, r *http.Request) error {
		v := h.newVisit(w, r)
		err := h.core.CheckOrigin(r)
		if err == nil {
			err = h.core.Throttle(r)
		}
		returnTo := v.query("return_to")
		if err == nil && r.Method == http.MethodPost {
			v.in = wire.Read(w, r)
			returnTo, err = cmp.Or(v.in.Optional("return_to"), returnTo), v.in.Err()
		}
		if err == nil {
			v.returnTo(returnTo)
			err = serve(v)
		}
		if err != nil {
			return v.show("error", err)
		}
		return nil
	}
}

// browsed shows a route's errors to a browser as a page.
func (h *Handler) browsed(next action) action {
	return func(w http.ResponseWriter, r *http.Request) error {
		err := next(w, r)
		if err == nil || h.pages == nil || !strings.Contains(r.Header.Get("Accept"), "text/html") {
			return err
		}
		return h.newVisit(w, r).show("error", err)
	}
}

func (h *Handler) newVisit(w http.ResponseWriter, r *http.Request) *visit {
	v := &visit{Handler: h, w: w, r: r, data: pageData{Has: h.features()}}
	for _, name := range h.core.ProviderNames() {
		v.data.Providers = append(v.data.Providers, providerData{Name: name, Label: providerLabel(name)})
	}
	return v
}

func (v *visit) query(name string) string { return v.r.URL.Query().Get(name) }

func (v *visit) device() auth.Device { return v.auth.Device(v.r) }

// path is where a browser finds a route, with parameters as pairs.
func (v *visit) path(route string, params ...string) string {
	base := v.core.BaseURL()
	return redirect.With(base.EscapedPath()+route, params...)
}

func (v *visit) returnTo(raw string) {
	v.data.ReturnTo = redirect.Return(raw, v.core.Origins())
	v.data.Next = cmp.Or(v.data.ReturnTo, v.path("/account"))
}

// goTo does not use http.Redirect, which would rewrite a checked address.
func (v *visit) goTo(location string) error {
	v.w.Header().Set("Referrer-Policy", "strict-origin")
	v.w.Header().Set("Location", location)
	v.w.WriteHeader(http.StatusSeeOther)
	return nil
}

// show answers with a page, and with the message and status of refusal if there is one.
func (v *visit) show(name string, refusal error) error {
	p := pages.Page{Name: name, Data: v.data, Leaves: v.data.ReturnTo != "" || len(v.data.Account.Links) > 0}
	if refusal != nil {
		e := pageError(refusal)
		v.core.LogOutage(v.r.Context(), e)
		p.Status, p.Error = e.Status, e.Message
		if e.RetryAfter > 0 {
			v.w.Header().Set("Retry-After", strconv.Itoa(int((e.RetryAfter+time.Second-1)/time.Second)))
		}
	} else if v.in == nil {
		p.Notice = notice(v.query("notice"))
	}
	return v.pages.Render(v.w, p)
}

func pageError(err error) *auth.Error {
	e, ok := errors.AsType[*auth.Error](err)
	switch {
	case !ok:
		return core.Because(auth.ErrUnavailable, err)
	case e.Status < 400 || e.Status > 599: // a hook's own
		return core.Explain(auth.ErrForbidden, "%s", e.Message)
	}
	return e
}

// notice turns a word from a URL into text, so that no link can choose a page's words.
func notice(key string) string {
	return map[string]string{
		"signed-out":     "You are signed out.",
		"deleted":        "Your account is deleted.",
		"reset":          "Your password is changed. Sign in with the new one.",
		"verified":       "Your e-mail address is verified.",
		"again":          "Thank you. You can make your change now.",
		"profile":        "Your profile is saved.",
		"email":          "Open the link that we sent to the new address. Until then the account stays as it is.",
		"verify":         "A new link is on its way.",
		"password":       "Your password is changed, and your other devices are signed out.",
		"password-link":  "A link is on its way.",
		"revoke":         "That device is signed out.",
		"revoke-others":  "Your other devices are signed out.",
		"withdraw":       "That app no longer has access.",
		"link":           "The account is linked.",
		"unlink":         "The account is no longer linked.",
		"totp-disable":   "The authenticator app is turned off.",
		"passkey-added":  "The passkey is added.",
		"passkey-remove": "The passkey is removed.",
	}[key]
}
