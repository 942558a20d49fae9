// Nethttp mounts the library under net/http's ServeMux.
package main

import (
	"fmt"
	"net/http"

	"github.com/auth/auth"
	"github.com/auth/auth/oauthserver"

	"example.com/hosts/routers/signin"
)

func main() { signin.Serve(mount) }

func mount(a *auth.Auth, routes http.Handler, server *oauthserver.Server) http.Handler {
	hello := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := auth.FromContext(r.Context())
		fmt.Fprint(w, "Hello, ", p.Email)
	})
	mux := http.NewServeMux()
	mux.Handle("/auth/", server.Wrap(routes))
	mux.Handle(server.MetadataPath(), server)
	mux.Handle("GET /hello", a.Require(hello))
	mux.Handle("GET /admin", a.RequireRole("admin")(hello))
	return mux
}
