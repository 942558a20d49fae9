package oauthserver

import (
	"net/http"
	"strings"

	"github.com/auth/auth/internal/router"
)

// anyOrigin opens a route to every site's scripts. That is safe because these routes
// read no cookie: a script gets only what its own token, code or secret earns.
func anyOrigin(next router.Action, methods []string) router.Action {
	return func(w http.ResponseWriter, r *http.Request) error {
		h := w.Header()
		h.Set("Access-Control-Allow-Origin", "*")
		h.Del("Access-Control-Allow-Credentials") // which the host's middleware may have set
		if r.Method != http.MethodOptions {
			h.Set("Access-Control-Expose-Headers", "WWW-Authenticate, Retry-After")
			return next(w, r)
		}
		h.Set("Access-Control-Allow-Methods", strings.Join(methods, ", "))
		// The wildcard is for tracing headers and the like. It does not cover Authorization.
		h.Set("Access-Control-Allow-Headers", "Authorization, Content-Type, Idempotency-Key, *")
		h.Set("Access-Control-Max-Age", "7200")
		w.WriteHeader(http.StatusNoContent)
		return nil
	}
}
