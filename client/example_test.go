package client_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
	"github.com/auth/auth/client"
	"github.com/auth/auth/memstore"
	"github.com/auth/auth/password"
)

// A program signs in, and calls its server's API.
func Example() {
	ctx := context.Background()
	origin, stop := startExampleServer()
	defer stop()

	// With Storage: client.File(path), the next run finds itself signed in.
	c, err := client.New(client.Config{BaseURL: origin + "/auth"})
	if err != nil {
		panic(err)
	}
	if _, err = c.Token(); errors.Is(err, client.ErrSignedOut) {
		err = c.SignIn(ctx, "user@example.com", "tulip ladder sonar")
	}
	if err != nil {
		panic(err)
	}

	api := &http.Client{Transport: c} // adds the token, and refreshes it
	reply, err := api.Get(origin + "/auth/me")
	if err != nil {
		panic(err)
	}
	defer reply.Body.Close()
	fmt.Println(reply.Status)
	// Output: 200 OK
}

// startExampleServer is the other end, with one user.
func startExampleServer() (origin string, stop func()) {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	a, err := auth.New(auth.Config{BaseURL: server.URL + "/auth", Secret: []byte(rand.Text() + rand.Text()), Store: memstore.New()})
	check(err)
	passwords, err := password.New(a, password.Config{})
	check(err)
	_, err = passwords.Register(context.Background(), password.Registration{Email: "user@example.com", Password: "tulip ladder sonar"})
	check(err)
	routes, err := authhttp.New(a, authhttp.Config{Passwords: passwords})
	check(err)
	mux.Handle("/auth/", routes)
	return server.URL, func() { server.Close(); a.Close() }
}
