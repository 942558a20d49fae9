package oauthserver

import (
	"cmp"
	"net/url"
	"time"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/pages"
	"github.com/auth/auth/internal/redirect"
	"github.com/auth/auth/internal/secret"
)

const (
	consentTicket = "oauth consent"
	questionLife  = 15 * time.Minute
)

// question is what a page asked, and whom. The form has only the ticket's code, so an
// answer is to exactly what was shown.
type question[T any] struct {
	UserID    string `json:"userId"`
	SessionID string `json:"sessionId,omitempty"`
	About     T      `json:"about"`
}

// putQuestion returns the data of a page that asks p to allow c what it asks for.
func putQuestion[T any](v *visit, kind string, p auth.Principal, c *Client, a ask, about T) (pageData, error) {
	data := pageData{Client: c.Name, User: userLabel(p), Resources: a.Resources, Ticket: secret.Token()}
	for _, scope := range a.Scopes {
		data.Scopes = append(data.Scopes, scopeData{scope, v.describeScope(scope)})
	}
	return data, v.core.PutTicket(v.r.Context(), kind, data.Ticket, question[T]{p.UserID, p.SessionID, about}, questionLife)
}

// takeAnswer runs use, once, for a form from our own page and the user who saw it
// (RFC 6749 §10.12).
func takeAnswer[T any](v *visit, kind string, use func(p auth.Principal, about T, yes bool) error) error {
	if err := cmp.Or(v.core.CheckOrigin(v.r), checkParams(v.params)); err != nil {
		return err
	}
	ctx, ticket, decision := v.r.Context(), v.params.Get("ticket"), v.params.Get("decision")
	if decision != "allow" && decision != "deny" {
		return refuse("invalid_request", "The field decision must be allow or deny.")
	}
	p, err := v.user()
	if err != nil {
		return err
	}
	var q question[T]
	if err := v.core.PeekTicket(ctx, kind, ticket, &q); err != nil {
		return outdated(err)
	}
	if q.UserID != p.UserID || q.SessionID != p.SessionID {
		return core.Explain(auth.ErrForbidden, "Your sign-in has changed since this page was shown. Go back to the app and start again.")
	}
	return outdated(v.core.SpendTicket(ctx, kind, ticket, &q, func() error { return use(p, q.About, decision == "allow") }))
}

type scopeData struct{ Name, Description string }

func (s *Server) describeScope(scope string) string {
	standard := map[string]string{
		"openid":         "Know who you are",
		"profile":        "See your name and picture",
		"email":          "See your e-mail address",
		"offline_access": "Keep its access while you are away",
	}
	return cmp.Or(s.config.Scopes[scope], standard[scope], scope)
}

func (v *visit) askConsent(p auth.Principal, c *Client, req authRequest) error {
	data, err := putQuestion(v, consentTicket, p, c, req.ask, req)
	if err != nil {
		return err
	}
	data.Destination = destination(req.RedirectURI)
	return v.pages.Render(v.w, pages.Page{Name: "consent", Data: data, Leaves: true})
}

// destination is the part of a redirect that says who gets the answer.
func destination(uri string) string {
	u, err := url.Parse(uri)
	switch {
	case err != nil:
		return uri
	case u.Scheme != "http" && u.Scheme != "https":
		return "the app " + u.Scheme
	case redirect.IsLoopback(u.Hostname()):
		return "a program on this device (" + u.Host + ")"
	}
	return u.Host
}

func (v *visit) answerConsent() error {
	return takeAnswer(v, consentTicket, func(p auth.Principal, req authRequest, yes bool) error {
		c, err := v.clientAt(req.ClientID, req.RedirectURI)
		if err != nil {
			return err
		}
		if !yes { // RFC 6749 §4.1.2.1
			return v.sendError(req, "access_denied", "The user refused the request.")
		}
		if err := v.rememberConsent(p, c, req.ask); err != nil {
			return err
		}
		return v.sendCode(p, c, req)
	})
}

func (v *visit) rememberConsent(p auth.Principal, c *Client, a ask) error {
	if c.FirstParty {
		return nil
	}
	return v.core.AddConsent(v.r.Context(), p.UserID, auth.Consent{ClientID: c.ID, ClientName: c.Name, Scopes: a.Scopes, Resources: a.Resources})
}
