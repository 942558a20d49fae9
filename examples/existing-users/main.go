// Existing-users adds sessions to an application that has its own user table and
// password check. The library serves login, refresh, logout and the list of sessions.
package main

import (
	"context"
	"crypto/rand"
	"flag"
	"fmt"
	"log"
	"net"
	"net/http"
	"time"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
	"github.com/auth/auth/memstore"
)

func main() {
	addr := flag.String("addr", "127.0.0.1:8080", "`host:port` to listen on, on loopback")
	flag.Parse()
	log.Fatal(run(*addr))
}

type app struct {
	users *table
	auth  *auth.Auth
}

func run(addr string) error {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	origin := "http://" + listener.Addr().String()

	var app app
	if app.users, err = newTable(); err != nil {
		return err
	}
	app.auth, err = auth.New(auth.Config{
		BaseURL:    origin + "/auth",
		Secret:     []byte(rand.Text() + rand.Text()), // with a lasting store, keep the secret too
		Store:      memstore.New(),
		ClaimsHook: app.claims,
	})
	if err != nil {
		return err
	}
	defer app.auth.Close()
	library, err := authhttp.New(app.auth, authhttp.Config{CheckPassword: app.checkPassword})
	if err != nil {
		return err
	}

	mux := http.NewServeMux()
	mux.Handle("/auth/", library)
	mux.Handle("GET /api/hello", app.auth.Require(http.HandlerFunc(hello)))
	mux.Handle("POST /api/users/{id}/ban", app.auth.RequireRole("admin")(http.HandlerFunc(app.ban)))

	fmt.Println("Listening on", origin)
	fmt.Printf("Log in as member@example.com or admin@example.com:\n  curl %s/auth/login --json '{\"email\": \"member@example.com\", \"password\": %q}'\n", origin, demoPassword)
	return (&http.Server{Handler: mux, ReadTimeout: 15 * time.Second}).Serve(listener)
}

// claims runs at sign-in and at every refresh, so the table has the last word.
func (app *app) claims(_ context.Context, s auth.Session, c *auth.Claims) error {
	u, found := app.users.find(func(u user) bool { return u.id == s.UserID })
	if !found || u.banned {
		return auth.ErrForbidden // any other error, such as a database's, is a 503 and ends nothing
	}
	c.Email, c.Roles = u.email, u.roles
	return nil
}

// checkPassword is called by /auth/login and the sign-in page, which limit guesses.
func (app *app) checkPassword(_ context.Context, email, password string) (auth.Login, error) {
	id, ok := app.users.check(email, password)
	if !ok {
		return auth.Login{}, auth.ErrInvalidCredentials
	}
	return auth.Login{UserID: id}, nil
}

// ban writes the table first: a login that races it is then refused by the hook
// or ended by RevokeAll.
func (app *app) ban(w http.ResponseWriter, r *http.Request) {
	id := r.PathValue("id")
	if !app.users.ban(id) {
		auth.WriteError(w, auth.ErrNotFound)
		return
	}
	if err := app.auth.RevokeAll(r.Context(), id); err != nil {
		auth.WriteError(w, err)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

func hello(w http.ResponseWriter, r *http.Request) {
	p, _ := auth.FromContext(r.Context())
	fmt.Fprintln(w, "Hello,", p.Email)
}
