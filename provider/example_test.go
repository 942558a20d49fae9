package provider_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
	"github.com/auth/auth/memstore"
	"github.com/auth/auth/provider"
)

// The button on the built-in sign-in page sends the browser to GitHub.
func Example() {
	github, err := provider.GitHub(provider.Config{ClientID: "the-client-id", ClientSecret: "the-client-secret"})
	if err != nil {
		panic(err)
	}
	a, err := auth.New(auth.Config{
		BaseURL: "https://example.com/auth", Secret: []byte(rand.Text() + rand.Text()), Store: memstore.New(),
		Providers: []auth.Provider{github},
	})
	if err != nil {
		panic(err)
	}
	defer a.Close()
	routes, err := authhttp.New(a, authhttp.Config{})
	if err != nil {
		panic(err)
	}

	w := httptest.NewRecorder()
	routes.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/auth/signin/github", nil))
	to, err := url.Parse(w.Header().Get("Location"))
	if err != nil {
		panic(err)
	}
	fmt.Println(to.Host)
	fmt.Println(to.Query().Get("redirect_uri")) // register this at GitHub
	// Output:
	// github.com
	// https://example.com/auth/callback/github
}
