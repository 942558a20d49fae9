// Package signin is the set-up that the four router hosts share: passwords and an OAuth
// server, on PostgreSQL.
//
// It reads DATABASE_URL, AUTH_SECRET and ADDR, and for the OAuth client "notes",
// CLIENT_SECRET and CLIENT_REDIRECT. ADMIN_EMAIL and ADMIN_PASSWORD make the first admin.
package signin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
	"github.com/auth/auth/oauthserver"
	"github.com/auth/auth/password"
	"github.com/auth/auth/pgstore"
)

// Serve sets the library up and serves the router that mount returns.
func Serve(mount func(a *auth.Auth, routes http.Handler, server *oauthserver.Server) http.Handler) {
	ctx := context.Background()
	listener := must(net.Listen("tcp", cmp.Or(os.Getenv("ADDR"), "127.0.0.1:8080")))
	origin := "http://" + listener.Addr().String()

	store := must(pgstore.New(must(pgxpool.New(ctx, os.Getenv("DATABASE_URL"))), pgstore.Config{}))
	if err := store.Migrate(ctx); err != nil {
		log.Fatal(err)
	}
	a := must(auth.New(auth.Config{BaseURL: origin + "/auth", Secret: []byte(os.Getenv("AUTH_SECRET")), Store: store}))
	passwords := must(password.New(a, password.Config{}))
	if err := addAdmin(ctx, a, passwords); err != nil {
		log.Fatal(err)
	}
	routes := must(authhttp.New(a, authhttp.Config{Passwords: passwords}))
	server := must(oauthserver.New(a, oauthserver.Config{Clients: []oauthserver.Client{{
		ID:           "notes",
		Secrets:      []string{os.Getenv("CLIENT_SECRET")},
		RedirectURIs: []string{os.Getenv("CLIENT_REDIRECT")},
	}}}))
	router := mount(a, routes, server)

	fmt.Println("Listening on", origin)
	log.Fatal(http.Serve(listener, router))
}

func addAdmin(ctx context.Context, a *auth.Auth, passwords *password.Service) error {
	u, err := a.CreateUser(ctx, auth.User{Email: os.Getenv("ADMIN_EMAIL"), Roles: []string{"admin"}})
	if errors.Is(err, auth.ErrConflict) {
		return nil // from an earlier start
	} else if err != nil {
		return err
	}
	return passwords.Set(ctx, u.ID, os.Getenv("ADMIN_PASSWORD"))
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}
