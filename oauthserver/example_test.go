package oauthserver_test

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/auth/auth"
	"github.com/auth/auth/memstore"
	"github.com/auth/auth/oauthserver"
)

// A service gets a token for itself, which opens only the route that asks for its scope.
func Example() {
	a, err := auth.New(auth.Config{BaseURL: "https://example.com/auth", Secret: []byte(rand.Text() + rand.Text()), Store: memstore.New()})
	if err != nil {
		log.Fatal(err)
	}
	secret := rand.Text()
	server, err := oauthserver.New(a, oauthserver.Config{Clients: []oauthserver.Client{{
		ID: "billing", Secrets: []string{secret},
		Grants: []oauthserver.Grant{oauthserver.ClientCredentials}, Scopes: []string{"orders:read"},
	}}})
	if err != nil {
		log.Fatal(err)
	}
	defer a.Close()

	ok := http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})
	mux := http.NewServeMux()
	mux.Handle("/auth/", server)
	mux.Handle(server.MetadataPath(), server)
	mux.Handle("/orders", a.RequireScope("orders:read")(ok))
	mux.Handle("/settings", a.Require(ok))

	r := httptest.NewRequest(http.MethodPost, "/auth/token", strings.NewReader("grant_type=client_credentials&scope=orders:read"))
	r.SetBasicAuth("billing", secret)
	w := httptest.NewRecorder()
	mux.ServeHTTP(w, r)
	var reply struct {
		AccessToken string `json:"access_token"`
	}
	_ = json.NewDecoder(w.Body).Decode(&reply)

	for _, path := range []string{"/orders", "/settings"} {
		r, w := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
		r.Header.Set("Authorization", "Bearer "+reply.AccessToken)
		mux.ServeHTTP(w, r)
		fmt.Println(path, w.Code)
	}
	// Output:
	// /orders 200
	// /settings 403
}
