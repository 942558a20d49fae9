// Minimal serves password login under /auth, and one protected route.
package main

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
	"github.com/auth/auth/memstore"
	"github.com/auth/auth/password"
)

func main() {
	listener := must(net.Listen("tcp", cmp.Or(os.Getenv("ADDR"), "127.0.0.1:8080")))
	origin := "http://" + listener.Addr().String()
	secret := []byte(rand.Text() + rand.Text()) // with a lasting store, keep the secret too
	a := must(auth.New(auth.Config{BaseURL: origin + "/auth", Secret: secret, Store: memstore.New()}))
	passwords := must(password.New(a, password.Config{}))

	http.Handle("/auth/", must(authhttp.New(a, authhttp.Config{Passwords: passwords})))
	http.Handle("/api/hello", a.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := auth.FromContext(r.Context())
		fmt.Fprintln(w, "Hello,", p.UserID)
	})))
	fmt.Println("Listening on", origin)
	log.Fatal(http.Serve(listener, nil))
}

func must[T any](v T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return v
}
