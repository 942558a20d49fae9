// Core uses only the root package and memstore: it signs a user in, and ends the session.
package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"log"

	"github.com/auth/auth"
	"github.com/auth/auth/memstore"
)

func main() {
	ctx := context.Background()
	secret := []byte(rand.Text() + rand.Text())
	a, err := auth.New(auth.Config{BaseURL: "https://example.com/auth", Secret: secret, Store: memstore.New()})
	if err != nil {
		log.Fatal(err)
	}
	defer a.Close()

	tokens, err := a.SignIn(ctx, auth.Login{UserID: "42"})
	if err != nil {
		log.Fatal(err)
	}
	p, err := a.Verify(ctx, tokens.AccessToken)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println("Signed in:", p.UserID)

	if err := a.RevokeAll(ctx, p.UserID); err != nil {
		log.Fatal(err)
	}
	_, err = a.Verify(ctx, tokens.AccessToken)
	fmt.Println("Revoked:", err)
}
