// Webapp is a server-rendered app. Its users sign in through an OpenID Connect issuer, and
// may add an authenticator app. The library serves the pages for both.
//
// It reads DATABASE_URL, AUTH_SECRET, OIDC_ISSUER, OIDC_CLIENT_ID, OIDC_CLIENT_SECRET and ADDR.
package main

import (
	"cmp"
	"context"
	"fmt"
	"html/template"
	"log"
	"net"
	"net/http"
	"os"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
	"github.com/auth/auth/pgstore"
	"github.com/auth/auth/provider"
	"github.com/auth/auth/totp"
)

var page = template.Must(template.New("").Parse(`<!doctype html>
<title>Notes</title>
{{if .UserID}}
<p>Signed in as {{.Email}}. <a href="/auth/account">Account</a></p>
<form method="post" action="/auth/signout"><input type="hidden" name="return_to" value="/"><button>Sign out</button></form>
{{else}}
<p>Welcome, guest. <a href="/notes">Your notes</a></p>
{{end}}`))

func main() {
	ctx := context.Background()
	listener := must(net.Listen("tcp", cmp.Or(os.Getenv("ADDR"), "127.0.0.1:8080")))
	origin := "http://" + listener.Addr().String()

	store := must(pgstore.New(must(pgxpool.New(ctx, os.Getenv("DATABASE_URL"))), pgstore.Config{}))
	if err := store.Migrate(ctx); err != nil {
		log.Fatal(err)
	}
	company := must(provider.OIDC(os.Getenv("OIDC_ISSUER"), provider.Config{
		Name:         "company", // at the issuer, register origin + "/auth/callback/company"
		ClientID:     os.Getenv("OIDC_CLIENT_ID"),
		ClientSecret: os.Getenv("OIDC_CLIENT_SECRET"),
	}))
	a := must(auth.New(auth.Config{
		BaseURL:   origin + "/auth",
		Secret:    []byte(os.Getenv("AUTH_SECRET")),
		Store:     store,
		Providers: []auth.Provider{company},
		Brand:     auth.Brand{Name: "Notes"},
	}))
	codes := must(totp.New(a, totp.Config{}))

	mux := http.NewServeMux()
	mux.Handle("/auth/", must(authhttp.New(a, authhttp.Config{TOTP: codes})))
	mux.Handle("GET /{$}", a.Optional(http.HandlerFunc(show)))
	mux.Handle("GET /notes", a.RequirePage(http.HandlerFunc(show)))
	fmt.Println("Listening on", origin)
	log.Fatal(http.Serve(listener, mux))
}

func show(w http.ResponseWriter, r *http.Request) {
	p, _ := auth.FromContext(r.Context())
	if err := page.Execute(w, p); err != nil {
		log.Println(err)
	}
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}
