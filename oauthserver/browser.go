package oauthserver

import (
	"cmp"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/pages"
	"github.com/auth/auth/internal/redirect"
	"github.com/auth/auth/internal/router"
)

//go:embed templates
var templates embed.FS

// pageData is a template's .Data. Hosts' templates use these names.
type pageData struct {
	Client      string // its name
	FirstParty  bool   // it gets all of the user's rights, whatever the scopes
	User        string // who is signed in
	Destination string // the site or app that the answer goes to
	Scopes      []scopeData
	Resources   []string
	UserCode    string
	Ticket      string            // for the form's hidden field
	Fields      map[string]string // the hidden fields of a logout
	Done        bool
}

// addBrowserRoutes adds the routes that a person's browser visits.
func (s *Server) addBrowserRoutes() (err error) {
	own, _ := fs.Sub(templates, "templates") // fails only for a malformed name
	s.pages, err = pages.New(pages.Config{
		Brand: s.core.Brand(), BaseURL: s.core.BaseURL(), Pages: own, Overrides: s.config.Templates,
		Samples: []any{pageData{}, pageData{Done: true}, pageData{
			Client: "x", FirstParty: true, User: "x", Destination: "x", Scopes: []scopeData{{}}, Resources: []string{"x"},
			UserCode: "x", Ticket: "x", Fields: map[string]string{"x": "x"},
		}},
	})
	if err != nil {
		return fmt.Errorf("oauthserver: Config.Templates: %w", err)
	}
	// No HEAD: a link checker must neither get a code nor sign anybody out.
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		s.router.AddOnly(method, "/authorize", s.page((*visit).authorize))
		s.router.AddOnly(method, "/device", s.page((*visit).devicePage))
		s.router.AddOnly(method, "/end-session", s.page((*visit).endSession))
	}
	s.router.AddOnly(http.MethodGet, "/authorize/resume", s.page((*visit).resume))
	s.router.AddOnly(http.MethodPost, "/authorize/consent", s.page((*visit).answerConsent))
	return nil
}

// visit is one request of a browser's.
type visit struct {
	*Server
	w      http.ResponseWriter
	r      *http.Request
	params url.Values
}

// page makes a throttled route whose errors show as a page.
func (s *Server) page(serve func(*visit) error) router.Action {
	return func(w http.ResponseWriter, r *http.Request) error {
		v := &visit{Server: s, w: w, r: r}
		err := s.core.Throttle(r)
		if err == nil {
			v.params, err = readParams(w, r)
		}
		if err == nil {
			err = serve(v)
		}
		if err != nil {
			return v.showRefusal(pages.Page{Name: "error", Data: pageData{}}, err)
		}
		return nil
	}
}

func (v *visit) showRefusal(p pages.Page, err error) error {
	e, ok := errors.AsType[*auth.Error](err)
	switch {
	case !ok:
		e = core.Because(auth.ErrUnavailable, err)
	case e.Status < 400 || e.Status > 599: // a hook's own
		e = core.Explain(auth.ErrForbidden, "%s", e.Message)
	}
	v.core.LogOutage(v.r.Context(), e)
	if e.RetryAfter > 0 {
		v.w.Header().Set("Retry-After", strconv.Itoa(int((e.RetryAfter+time.Second-1)/time.Second)))
	}
	p.Status, p.Error = e.Status, e.Message
	return v.pages.Render(v.w, p)
}

// goTo answers with 303, which never repeats a form's body (RFC 9700 §4.12). It does
// not use http.Redirect, which would rewrite a checked address.
func (v *visit) goTo(location string) error {
	h := v.w.Header()
	h.Set("Cache-Control", "no-store")
	h.Set("Referrer-Policy", "strict-origin") // RFC 9700 §4.2.4
	h.Set("Location", location)
	v.w.WriteHeader(http.StatusSeeOther)
	return nil
}

// repeatAsGet gets the cookies that a browser keeps back from another site's POST.
func (v *visit) repeatAsGet(route string) error {
	return v.goTo(v.issuer + route + "?" + v.params.Encode())
}

// goSignIn with again set asks also someone who is signed in.
func (v *visit) goSignIn(page, returnTo, hint string, again bool) error {
	if page = redirect.With(page, "return_to", returnTo, "login_hint", hint); again {
		page = redirect.With(page, "reauth", "1")
	}
	return v.goTo(page)
}

// user returns who is at the browser. A guest has no UserID.
func (v *visit) user() (p auth.Principal, err error) {
	if v.config.Users != nil {
		p, err = v.config.Users.Authenticate(v.r)
	} else {
		p, err = v.core.BrowserUser(v.w, v.r)
	}
	e, ok := errors.AsType[*auth.Error](err)
	switch {
	case ok && e.Status == http.StatusUnauthorized, errors.Is(err, auth.ErrInsufficientScope):
		return auth.Principal{}, nil
	case err != nil, p.UserID == "", p.ThirdParty:
		return auth.Principal{}, err
	}
	return p, nil
}

// approve is the user's yes.
func (v *visit) approve(p auth.Principal, c *Client, a ask) approval {
	yes := approval{ask: a, ClientID: c.ID, AuthTime: p.AuthTime, Login: auth.Login{UserID: p.UserID, Device: v.auth.Device(v.r)}}
	if v.config.Users == nil {
		yes.Parent = p.SessionID
		return yes
	}
	yes.Login.AMR = p.AMR
	yes.Login.Claims = auth.Claims{Email: p.Email, EmailVerified: p.EmailVerified, Name: p.Name, Picture: p.Picture, Roles: p.Roles}
	return yes
}

func userLabel(p auth.Principal) string { return cmp.Or(p.Email, p.Name) }

// knownClient words an unknown client for a page.
func (v *visit) knownClient(id string) (*Client, error) {
	c, err := v.client(v.r.Context(), id)
	if errors.Is(err, auth.ErrNotFound) {
		return nil, refuse("invalid_client", "The app that sent you here is not known: its client_id is not registered.")
	}
	return c, err
}
