package authhttp_test

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
	"github.com/auth/auth/memstore"
	"github.com/auth/auth/password"
)

// An app registers a user, and signs out.
func Example() {
	a, err := auth.New(auth.Config{BaseURL: "https://example.com/auth", Secret: []byte(rand.Text() + rand.Text()), Store: memstore.New()})
	if err != nil {
		panic(err)
	}
	defer a.Close()
	passwords, err := password.New(a, password.Config{})
	if err != nil {
		panic(err)
	}
	routes, err := authhttp.New(a, authhttp.Config{Passwords: passwords})
	if err != nil {
		panic(err)
	}
	mux := http.NewServeMux()
	mux.Handle("/auth/", routes)

	var tokens struct{ AccessToken string }
	call := func(method, path, body string) {
		w, r := httptest.NewRecorder(), httptest.NewRequest(method, path, strings.NewReader(body))
		if tokens.AccessToken != "" {
			r.Header.Set("Authorization", "Bearer "+tokens.AccessToken)
		}
		mux.ServeHTTP(w, r)
		_ = json.NewDecoder(w.Body).Decode(&tokens)
		fmt.Println(path, w.Code)
	}
	call("POST", "/auth/register", `{"email": "user@example.com", "password": "tulip ladder sonar"}`)
	call("GET", "/auth/me", "")
	call("POST", "/auth/logout", "")
	call("GET", "/auth/me", "")
	// Output:
	// /auth/register 201
	// /auth/me 200
	// /auth/logout 200
	// /auth/me 401
}
