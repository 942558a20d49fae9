package gateway_test

import (
	"crypto/ed25519"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/auth/auth"
	"github.com/auth/auth/gateway"
)

// A second service verifies tokens with the keys that the first one publishes.
func ExampleNewRemoteIssuer() {
	baseURL, token, stop := firstService()
	defer stop()

	tokens, err := gateway.NewRemoteIssuer(gateway.RemoteIssuerConfig{BaseURL: baseURL})
	if err != nil {
		panic(err)
	}
	api := auth.NewGuard(tokens).Require(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		p, _ := auth.FromContext(r.Context())
		fmt.Println("Hello,", p.UserID)
	}))

	r := httptest.NewRequest(http.MethodGet, "/", nil)
	r.Header.Set("Authorization", "Bearer "+token)
	api.ServeHTTP(httptest.NewRecorder(), r)
	// Output: Hello, 42
}

func firstService() (baseURL, token string, stop func()) {
	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	_, key, _ := ed25519.GenerateKey(nil)
	issuer, err := auth.NewIssuer(auth.IssuerConfig{Issuer: server.URL, Keys: []auth.Key{{Private: key}}})
	if err != nil {
		panic(err)
	}
	mux.HandleFunc("/.well-known/jwks.json", func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(issuer.JWKS()) })
	if token, err = issuer.Sign(auth.TokenSpec{UserID: "42"}); err != nil {
		panic(err)
	}
	return server.URL, token, server.Close
}
