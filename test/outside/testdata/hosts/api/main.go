// Api is a JSON API that keeps its own user table in PostgreSQL. It checks passwords
// itself, and leaves tokens and sessions to the library.
//
// It reads DATABASE_URL, AUTH_SECRET and ADDR.
package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
	"github.com/auth/auth/pgstore"
)

func main() {
	ctx := context.Background()
	listener := must(net.Listen("tcp", cmp.Or(os.Getenv("ADDR"), "127.0.0.1:8080")))
	origin := "http://" + listener.Addr().String()

	pool := must(pgxpool.New(ctx, os.Getenv("DATABASE_URL")))
	must(pool.Exec(ctx, schema))
	store := must(pgstore.New(pool, pgstore.Config{}))
	if err := store.Migrate(ctx); err != nil {
		log.Fatal(err)
	}

	table := members{pool}
	a := must(auth.New(auth.Config{
		BaseURL:    origin + "/auth",
		Secret:     []byte(os.Getenv("AUTH_SECRET")),
		Store:      store,
		ClaimsHook: table.claims,
	}))
	s := server{a, table}
	admin := a.RequireRole("admin")

	mux := http.NewServeMux()
	mux.Handle("/auth/", must(authhttp.New(a, authhttp.Config{CheckPassword: table.check, NoPages: true}))) // login, refresh, logout, sessions, keys
	mux.Handle("GET /plan", a.Require(route(s.plan)))
	mux.Handle("PUT /members/{id}/roles", admin(route(s.setRoles)))
	mux.Handle("POST /members/{id}/ban", admin(route(s.ban)))
	fmt.Println("Listening on", origin)
	log.Fatal(http.Serve(listener, mux))
}

type server struct {
	auth    *auth.Auth
	members members
}

func (s server) plan(r *http.Request) (any, error) {
	p, _ := auth.FromContext(r.Context())
	var claims struct {
		Plan string `json:"plan"`
	}
	err := p.Decode(&claims)
	return claims, err
}

// setRoles and ban write the table first, so that a sign-in that races them sees the change.
func (s server) setRoles(r *http.Request) (any, error) {
	var in struct{ Roles []string }
	if json.NewDecoder(r.Body).Decode(&in) != nil || in.Roles == nil {
		return nil, auth.ErrInvalidInput
	}
	id := r.PathValue("id")
	if err := s.members.setRoles(r.Context(), id, in.Roles); err != nil {
		return nil, err
	}
	return struct{}{}, s.auth.ReloadClaims(r.Context(), id)
}

func (s server) ban(r *http.Request) (any, error) {
	id := r.PathValue("id")
	if err := s.members.ban(r.Context(), id); err != nil {
		return nil, err
	}
	return struct{}{}, s.auth.RevokeAll(r.Context(), id)
}

// route answers with JSON, and with errors in the shape of the library's routes.
type route func(*http.Request) (any, error)

func (f route) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, 4096)
	reply, err := f(r)
	if err != nil {
		log.Println(r.Pattern, err)
		auth.WriteError(w, err)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	json.NewEncoder(w).Encode(reply)
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}
