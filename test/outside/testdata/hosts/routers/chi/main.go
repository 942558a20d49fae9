// Chi mounts the library under chi.
package main

import (
	"fmt"
	"net/http"

	"github.com/go-chi/chi/v5"

	"github.com/auth/auth"
	"github.com/auth/auth/oauthserver"

	"example.com/hosts/routers/signin"
)

func main() { signin.Serve(mount) }

func mount(a *auth.Auth, routes http.Handler, server *oauthserver.Server) http.Handler {
	hello := func(w http.ResponseWriter, r *http.Request) {
		p, _ := auth.FromContext(r.Context())
		fmt.Fprint(w, "Hello, ", p.Email)
	}
	r := chi.NewRouter()
	r.Mount("/auth", server.Wrap(routes))
	r.Handle(server.MetadataPath(), server)
	r.With(a.Require).Get("/hello", hello)
	r.With(a.RequireRole("admin")).Get("/admin", hello)
	return r
}
