package memstore_test

import (
	"context"
	"crypto/rand"
	"fmt"

	"github.com/auth/auth"
	"github.com/auth/auth/memstore"
)

func Example() {
	// A new secret at each start is enough: nothing that it protects outlives the process.
	a, err := auth.New(auth.Config{BaseURL: "http://localhost:8080/auth", Secret: []byte(rand.Text() + rand.Text()), Store: memstore.New()})
	if err != nil {
		panic(err)
	}
	defer a.Close()

	ctx := context.Background()
	if _, err := a.CreateUser(ctx, auth.User{ID: "42", Email: "user@example.com"}); err != nil {
		panic(err)
	}
	u, err := a.FindUser(ctx, "USER@example.com")
	fmt.Println(u.ID, err)
	// Output: 42 <nil>
}
