package auth

import (
	"errors"
	"net/http"
	"slices"
	"strings"
)

// Require lets only signed-in users through to next, which finds them with
// [FromContext]. Others get 401, or 503 if the store cannot be reached.
//
// It takes a bearer token, or else the cookies of [Auth.SetCookies], which it renews
// when they are due. A request with cookies that another site forged gets 403.
func (a *Auth) Require(next http.Handler) http.Handler { return a.guard.Require(next) }

// RequireRole is [Auth.Require] for users who have at least one of the roles.
// Others get 403.
func (a *Auth) RequireRole(role string, or ...string) func(http.Handler) http.Handler {
	return a.guard.RequireRole(role, or...)
}

// RequireScope is [Auth.Require] for tokens that have all of the scopes. Others
// get 403. It is the only middleware that a third-party client's token passes, or a
// client's own, whose principal has no UserID.
func (a *Auth) RequireScope(scope string, and ...string) func(http.Handler) http.Handler {
	return a.guard.RequireScope(scope, and...)
}

// Optional lets guests through too. A request with a bad token is still refused,
// so that its client refreshes instead of turning into a guest.
func (a *Auth) Optional(next http.Handler) http.Handler { return a.guard.Optional(next) }

// Authenticator finds out who a request comes from. It returns [ErrNoToken] for
// a request without credentials. The scopes are those that the route asks for, for
// [Principal.CheckScopes]. [Auth] and [Issuer] are Authenticators.
type Authenticator interface {
	Authenticate(r *http.Request, scopes ...string) (Principal, error)
}

// Guard is the middleware of an [Auth] over any [Authenticator].
type Guard struct {
	authenticate func(http.ResponseWriter, *http.Request, []string) (holder, error)
}

// NewGuard returns middleware that asks by who a request comes from.
func NewGuard(by Authenticator) *Guard {
	if a, ok := by.(*Auth); ok {
		return &Guard{a.authenticate} // FromContext makes the copy
	}
	return &Guard{func(_ http.ResponseWriter, r *http.Request, scopes []string) (holder, error) {
		p, err := by.Authenticate(r, scopes...)
		return holder{shared: &p}, err
	}}
}

// Require is like [Auth.Require].
func (g *Guard) Require(next http.Handler) http.Handler { return g.handler(rule{}, next) }

// RequireRole is like [Auth.RequireRole].
func (g *Guard) RequireRole(role string, or ...string) func(http.Handler) http.Handler {
	r := rule{roles: append([]string{role}, or...)}
	return func(next http.Handler) http.Handler { return g.handler(r, next) }
}

// RequireScope is like [Auth.RequireScope].
func (g *Guard) RequireScope(scope string, and ...string) func(http.Handler) http.Handler {
	r := rule{scopes: append([]string{scope}, and...)}
	return func(next http.Handler) http.Handler { return g.handler(r, next) }
}

// Optional is like [Auth.Optional].
func (g *Guard) Optional(next http.Handler) http.Handler { return g.handler(rule{guests: true}, next) }

type rule struct {
	guests bool
	signIn func(http.ResponseWriter, *http.Request) (answered bool)
	roles  []string // any
	scopes []string // all
}

func (r *rule) check(h holder) error {
	if len(r.roles) > 0 && !slices.ContainsFunc(r.roles, func(role string) bool { return slices.Contains(h.shared.Roles, role) }) {
		return explain(ErrForbidden, "This needs the role %s.", strings.Join(r.roles, " or "))
	}
	return h.checkScopes(r.scopes)
}

func (g *Guard) handler(rule rule, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h, err := g.authenticate(w, r, rule.scopes)
		if err == nil {
			err = rule.check(h)
		}
		switch {
		case err == nil:
			next.ServeHTTP(w, h.onRequest(r))
		case rule.guests && errors.Is(err, ErrNoToken):
			next.ServeHTTP(w, r)
		case rule.signIn != nil && errors.Is(err, ErrNoToken) && rule.signIn(w, r):
		case errors.Is(err, ErrForbidden) && wantsPage(r): // a person would be shown raw JSON
			w.Header().Set("Cache-Control", "no-store")
			http.Error(w, asError(err).Message, http.StatusForbidden)
		default:
			rule.refuse(w, err)
		}
	})
}

// refuse adds the challenges of RFC 6750 §3 that only a protected route can give.
func (r *rule) refuse(w http.ResponseWriter, err error) {
	switch {
	case errors.Is(err, ErrInvalidInput):
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_request"`)
	case errors.Is(err, ErrInsufficientScope) && len(r.scopes) > 0 && checkScopes(r.scopes) == nil:
		w.Header().Set("WWW-Authenticate", `Bearer error="insufficient_scope", scope="`+strings.Join(r.scopes, " ")+`"`)
	}
	WriteError(w, err)
}

// BearerToken returns the token in a request's Authorization header (RFC 6750
// §2.1), or [ErrNoToken]. Tokens in URLs and forms are never read.
func BearerToken(r *http.Request) (string, error) {
	values := r.Header["Authorization"]
	if len(values) == 0 {
		return "", ErrNoToken
	}
	if len(values) > 1 {
		return "", explain(ErrInvalidInput, "The request has more than one Authorization header. Send one.")
	}
	const scheme = "Bearer"
	v := strings.TrimSpace(values[0])
	if len(v) <= len(scheme) || !strings.EqualFold(v[:len(scheme)], scheme) || v[len(scheme)] != ' ' && v[len(scheme)] != '\t' {
		return "", ErrNoToken
	}
	return strings.TrimSpace(v[len(scheme):]), nil
}
