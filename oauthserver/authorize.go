package oauthserver

import (
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/redirect"
	"github.com/auth/auth/internal/secret"
)

const (
	detourTicket = "oauth sign-in"
	detourLife   = time.Hour // enough to register and to verify an address
)

// detour is a request that waits for a sign-in. It notes the sign-in that the browser
// had, so that coming back without a new one shows.
type detour struct {
	Request   authRequest `json:"request"`
	Since     time.Time   `json:"since"`
	SessionID string      `json:"sessionId,omitempty"`
	AuthTime  time.Time   `json:"authTime,omitzero"`
}

// signedInSince goes by whole seconds, as auth_time does. Within the first one, the
// session tells.
func (d detour) signedInSince(p auth.Principal) bool {
	return !p.AuthTime.Before(d.Since.Truncate(time.Second)) && (p.SessionID != d.SessionID || p.AuthTime.After(d.AuthTime))
}

// authorize is the authorization endpoint (RFC 6749 §4.1.1).
func (v *visit) authorize() error {
	for _, name := range []string{"client_id", "redirect_uri"} {
		if len(v.params[name]) != 1 || v.params.Get(name) == "" { // RFC 6749 §3.1, §4.1.2.1
			return refuse("invalid_request", "The app's request must have %s, once.", name)
		}
	}
	req := authRequest{ClientID: v.params.Get("client_id"), RedirectURI: v.params.Get("redirect_uri")}
	c, err := v.clientAt(req.ClientID, req.RedirectURI)
	if err != nil {
		return err
	}
	if state := v.params.Get("state"); len(state) <= maxStateBytes {
		req.State = state
	}
	if e, ok := errors.AsType[*auth.Error](v.readAuthRequest(c, v.params, &req)); ok {
		return v.sendError(req, e.Code, e.Message)
	}
	if v.r.Method == http.MethodPost { // OpenID Connect Core §3.1.2.1
		return v.repeatAsGet("/authorize")
	}
	p, err := v.user()
	if err != nil {
		return err
	}
	switch ok, err := v.willDo(p, req, nil); {
	case err != nil:
		return err
	case ok:
		return v.proceed(p, c, req)
	case req.Silent: // OpenID Connect Core §3.1.2.6
		return v.sendError(req, "login_required", "The user has to sign in.")
	}
	return v.beginDetour(p, req)
}

// willDo reports whether p's sign-in is one that the request accepts. d is nil until
// the user has been sent to sign in.
func (v *visit) willDo(p auth.Principal, req authRequest, d *detour) (bool, error) {
	switch {
	case p.UserID == "", req.Subject != "" && req.Subject != p.UserID:
		return false, nil
	case d != nil && d.signedInSince(p):
		return true, nil
	case req.Login, req.MaxAge > 0 && v.core.Now().Sub(p.AuthTime) > req.MaxAge: // OpenID Connect Core §3.1.2.3
		return false, nil
	case req.IDP == "":
		return true, nil
	case v.config.Users != nil: // which does not say how the user signed in
		return d != nil, nil
	}
	sessions, err := v.auth.Sessions(v.r.Context(), p.UserID)
	return slices.ContainsFunc(sessions, func(s auth.Session) bool { return s.ID == p.SessionID && s.Method == req.IDP }), err
}

func (v *visit) beginDetour(p auth.Principal, req authRequest) error {
	ticket, d := secret.Token(), detour{Request: req, Since: v.core.Now(), SessionID: p.SessionID, AuthTime: p.AuthTime}
	if err := v.core.PutTicket(v.r.Context(), detourTicket, ticket, d, detourLife); err != nil {
		return err
	}
	back, hint := v.issuer+"/authorize/resume?ticket="+ticket, v.params.Get("login_hint")
	if req.IDP != "" {
		return v.goSignIn(v.issuer+"/signin/"+url.PathEscape(req.IDP), back, hint, false)
	}
	return v.goSignIn(v.core.SignInURL(), back, hint, p.UserID != "")
}

// resume is where a sign-in returns to. It never asks for another, so it cannot loop.
func (v *visit) resume() error {
	ctx, ticket := v.r.Context(), v.params.Get("ticket")
	var d detour
	if err := v.core.PeekTicket(ctx, detourTicket, ticket, &d); err != nil {
		return outdated(err)
	}
	c, err := v.clientAt(d.Request.ClientID, d.Request.RedirectURI)
	if err != nil {
		return err
	}
	p, err := v.user()
	if err != nil {
		return err
	}
	switch ok, err := v.willDo(p, d.Request, &d); {
	case err != nil:
		return err
	case !ok:
		return v.sendError(d.Request, "login_required", "The user did not sign in as the request asks.")
	}
	return outdated(v.core.SpendTicket(ctx, detourTicket, ticket, &d, func() error { return v.proceed(p, c, d.Request) }))
}

// outdated words a missing ticket for a page.
func outdated(err error) error {
	if errors.Is(err, auth.ErrInvalidCode) {
		return refuse("invalid_request", "This request has expired or has been answered. Go back to the app and start again.")
	}
	return err
}

// proceed goes on with a user whose sign-in will do.
func (v *visit) proceed(p auth.Principal, c *Client, req authRequest) (err error) {
	allowed := c.FirstParty
	// Any program on the device can pose as a public client at another redirect than
	// https, so an earlier consent does not count there (RFC 8252 §8.6).
	proven := c.confidential() || strings.HasPrefix(req.RedirectURI, "https://")
	if !allowed && !req.Consent && proven {
		if allowed, err = v.core.Consented(v.r.Context(), p.UserID, c.ID, req.Scopes, req.Resources); err != nil {
			return err
		}
	}
	switch {
	case allowed:
		return v.sendCode(p, c, req)
	case req.Silent: // OpenID Connect Core §3.1.2.6
		return v.sendError(req, "consent_required", "The user has to allow the client these scopes and resources.")
	}
	return v.askConsent(p, c, req)
}

func (v *visit) sendCode(p auth.Principal, c *Client, req authRequest) error {
	code := secret.Token()
	value := authorizationCode{approval: v.approve(p, c, req.ask), RedirectURI: req.RedirectURI, Challenge: req.Challenge, Nonce: req.Nonce}
	if err := v.core.PutTicket(v.r.Context(), codeTicket, code, value, v.config.CodeTTL); err != nil {
		return err
	}
	return v.sendBack(req, "code", code)
}

func (v *visit) sendError(req authRequest, code, description string) error {
	return v.sendBack(req, "error", code, "error_description", description)
}

// sendBack names the issuer in every response, against mix-up (RFC 9207 §2).
func (v *visit) sendBack(req authRequest, params ...string) error {
	return v.goTo(redirect.With(req.RedirectURI, append(params, "state", req.State, "iss", v.issuer)...))
}
