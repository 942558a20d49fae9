package auth_test

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/auth/auth"
	"github.com/auth/auth/memstore"
)

// Sessions for users from the host's own table.
func Example() {
	ctx := context.Background()
	secret := []byte(rand.Text() + rand.Text()) // in production, the same at each start

	a, err := auth.New(auth.Config{
		BaseURL: "https://example.com/auth",
		Secret:  secret,
		Store:   memstore.New(),
	})
	if err != nil {
		panic(err)
	}
	defer a.Close()

	mux := http.NewServeMux()
	mux.Handle("/api/", a.Require(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		p, _ := auth.FromContext(r.Context())
		fmt.Println("hello,", p.UserID)
	})))
	call := func(accessToken string) {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/api/", nil)
		r.Header.Set("Authorization", "Bearer "+accessToken)
		mux.ServeHTTP(w, r)
		fmt.Println(w.Code)
	}

	tokens, err := a.SignIn(ctx, auth.Login{UserID: "42"})
	if err != nil {
		panic(err)
	}
	tokens, err = a.Refresh(ctx, tokens.RefreshToken)
	if err != nil {
		panic(err)
	}
	call(tokens.AccessToken)

	if err := a.RevokeAll(ctx, "42"); err != nil {
		panic(err)
	}
	call(tokens.AccessToken)
	// Output:
	// hello, 42
	// 200
	// 401
}

// One service signs, and another verifies with the public keys alone.
func ExampleIssuer() {
	_, private, _ := ed25519.GenerateKey(nil)
	signer, err := auth.NewIssuer(auth.IssuerConfig{Issuer: "https://example.com", Keys: []auth.Key{{Private: private}}})
	if err != nil {
		panic(err)
	}
	token, err := signer.Sign(auth.TokenSpec{UserID: "42", Claims: auth.Claims{Extra: auth.Extra{"tier": "pro"}}})
	if err != nil {
		panic(err)
	}

	keys, err := auth.ParseJWKS(signer.JWKS())
	if err != nil {
		panic(err)
	}
	verifier, err := auth.NewIssuer(auth.IssuerConfig{Issuer: "https://example.com", Keys: keys})
	if err != nil {
		panic(err)
	}
	p, err := verifier.Verify(token)
	if err != nil {
		panic(err)
	}
	var own struct {
		Tier string `json:"tier"`
	}
	if err := p.Decode(&own); err != nil {
		panic(err)
	}
	fmt.Println(p.UserID, own.Tier)
	// Output: 42 pro
}

// A WebSocket or stream ends with its session.
func ExampleAuth_Watch() {
	ctx := context.Background()
	a, err := auth.New(auth.Config{BaseURL: "https://example.com/auth", Secret: []byte(rand.Text() + rand.Text()), Store: memstore.New()})
	if err != nil {
		panic(err)
	}
	defer a.Close()
	tokens, err := a.SignIn(ctx, auth.Login{UserID: "42"})
	if err != nil {
		panic(err)
	}

	watch, stop, err := a.Watch(ctx, tokens.UserID, tokens.SessionID)
	if err != nil {
		panic(err)
	}
	defer stop()

	if err := a.SignOut(ctx, tokens.RefreshToken); err != nil {
		panic(err)
	}
	<-watch.Done()
	fmt.Println(context.Cause(watch))
	// Output: auth: The session has ended. Sign in again.
}
