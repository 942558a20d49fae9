package auth

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/auth/auth/internal/redirect"
)

// origins are the sites whose pages may use the cookies: BaseURL's, then the listed.
type origins struct {
	list       []string
	protection *http.CrossOriginProtection
}

func newOrigins(base *url.URL, listed []string, insecure bool) (origins, error) {
	o := origins{protection: http.NewCrossOriginProtection()}
	for i, raw := range append([]string{base.Scheme + "://" + base.Host}, listed...) {
		name := fmt.Sprintf("TrustedOrigins[%d]", i-1)
		if i == 0 {
			name = "BaseURL's origin"
		}
		origin, ok := redirect.Origin(raw)
		if !ok || o.protection.AddTrustedOrigin(origin) != nil {
			return o, fmt.Errorf(`auth: Config.%s %q must be a scheme and a host in ASCII (punycode) with no path or wildcard, such as "https://app.example.com"`, name, raw)
		}
		if !insecure && redirect.Check(origin) != nil {
			return o, fmt.Errorf("auth: Config.%s %q would let anyone on the network act for its users; use https, or set InsecureHTTP", name, raw)
		}
		o.list = append(o.list, origin)
	}
	return o, nil
}

// checkOrigin refuses a request that another site's page made, if it can change
// something. A WebSocket opens with a GET, and can.
func (a *Auth) checkOrigin(r *http.Request) error {
	if r.Header.Get("Upgrade") != "" || r.Header.Get("Sec-Fetch-Mode") == "websocket" {
		r = &http.Request{Method: http.MethodPost, URL: r.URL, Host: r.Host, Header: r.Header}
	}
	if a.origins.protection.Check(r) != nil {
		return ErrCrossOrigin
	}
	return nil
}

// CORS lets the pages of [Config.TrustedOrigins] call next, with cookies or a bearer
// token, and answers their preflights. Put it outside [Auth.Require], so that
// preflights need no credentials and refusals can be read. Package authhttp
// applies it to its own routes.
func (a *Auth) CORS(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h, origin := w.Header(), r.Header.Get("Origin")
		if len(a.origins.list) > 1 {
			h.Add("Vary", "Origin")
		}
		if !slices.Contains(a.origins.list[1:], origin) {
			next.ServeHTTP(w, r)
			return
		}
		h.Set("Access-Control-Allow-Origin", origin)
		h.Set("Access-Control-Allow-Credentials", "true")
		if method := r.Header.Get("Access-Control-Request-Method"); r.Method == http.MethodOptions && method != "" {
			h.Set("Access-Control-Allow-Methods", method)
			h.Set("Access-Control-Allow-Headers", strings.Join(r.Header.Values("Access-Control-Request-Headers"), ", "))
			h.Set("Access-Control-Max-Age", "7200")
			w.WriteHeader(http.StatusNoContent)
			return
		}
		h.Set("Access-Control-Expose-Headers", "Retry-After, WWW-Authenticate")
		next.ServeHTTP(w, r)
	})
}

// RequirePage is [Auth.Require] for pages. A browser that is not signed in goes to
// [Config.SignInURL] and comes back afterwards. Other callers get 401. For a role,
// put [Auth.RequireRole] inside it. The page gets Cache-Control: no-store, which next
// may replace.
func (a *Auth) RequirePage(next http.Handler) http.Handler {
	return a.guard.handler(rule{signIn: a.sendToSignIn}, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		// A cookie, unlike an Authorization header, does not keep a shared cache from storing it.
		w.Header().Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	}))
}

func wantsPage(r *http.Request) bool { return strings.Contains(r.Header.Get("Accept"), "text/html") }

// sendToSignIn reports whether it has answered the request.
func (a *Auth) sendToSignIn(w http.ResponseWriter, r *http.Request) bool {
	if !wantsPage(r) {
		return false
	}
	var back string
	if r.Method == http.MethodGet || r.Method == http.MethodHead {
		// RequestURI still has a prefix that a router may have stripped from URL.
		if back = r.RequestURI; !strings.HasPrefix(back, "/") {
			back = r.URL.RequestURI()
		}
		// The page may be on another of the origins than the sign-in.
		i := slices.IndexFunc(a.origins.list, func(o string) bool { return strings.HasSuffix(o, "//"+r.Host) })
		if i >= 0 && !strings.HasPrefix(a.signInURL, "/") && !strings.HasPrefix(a.signInURL, a.origins.list[i]+"/") {
			back = a.origins.list[i] + back
		}
	}
	seeOther(w, r, redirect.With(a.signInURL, "return_to", redirect.Return(back, a.origins.list)))
	return true
}
