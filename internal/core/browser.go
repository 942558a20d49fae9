package core

import (
	"net/http"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/inside"
)

// BrowserUser is Core.Authenticate for a route that gives out new sessions. It takes only
// cookies, of a session that is no client's, and needs that session's refresh token: an
// access token is shown to other services, and must not buy more than its own minutes.
func BrowserUser(a *auth.Auth, w http.ResponseWriter, r *http.Request) (auth.Principal, error) {
	return inside.Open(a).BrowserUser(w, r)
}
