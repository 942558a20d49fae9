package password_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"strings"

	"github.com/auth/auth"
	"github.com/auth/auth/memstore"
	"github.com/auth/auth/password"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func newAuth() *auth.Auth {
	secret := make([]byte, 32) // a real host loads the same one at each start
	rand.Read(secret)
	a, err := auth.New(auth.Config{BaseURL: "https://example.com/auth", Secret: secret, Store: memstore.New(), Logger: slog.New(slog.DiscardHandler)})
	check(err)
	return a
}

func Example() {
	ctx, a := context.Background(), newAuth()
	defer a.Close()
	passwords, err := password.New(a, password.Config{})
	check(err)

	_, err = passwords.Register(ctx, password.Registration{Email: "user@example.com", Password: "tulip ladder sonar"})
	check(err)
	tokens, err := passwords.SignIn(ctx, "User@Example.com", "tulip ladder sonar", auth.Device{})
	check(err)
	p, err := a.Verify(ctx, tokens.AccessToken)
	check(err)
	fmt.Println(p.Email)

	check(passwords.Change(ctx, p, "tulip ladder sonar", "maple anchor violin", auth.Device{}))
	_, err = passwords.SignIn(ctx, "user@example.com", "tulip ladder sonar", auth.Device{})
	fmt.Println(errors.Is(err, auth.ErrInvalidCredentials))
	// Output:
	// user@example.com
	// true
}

func ExampleConfig_policy() {
	a := newAuth()
	defer a.Close()
	passwords, err := password.New(a, password.Config{
		MinLength: 12,
		Policy: func(_ context.Context, pw string, u auth.User) (refusal string, err error) {
			if u.Username != "" && strings.Contains(strings.ToLower(pw), strings.ToLower(u.Username)) {
				return "The password must not contain your username.", nil
			}
			return "", nil
		},
	})
	check(err)

	_, err = passwords.Register(context.Background(), password.Registration{Username: "gopher", Password: "Gopher-123456"})
	if e, ok := errors.AsType[*auth.Error](err); ok {
		fmt.Println(e.Status, e.Code, e.Message)
	}
	// Output: 400 weak_password The password must not contain your username.
}

func ExampleService_Import() {
	ctx, a := context.Background(), newAuth()
	defer a.Close()
	passwords, err := password.New(a, password.Config{})
	check(err)

	_, err = passwords.Import(ctx, auth.User{ID: "42", Username: "gopher"}, "$2b$10$R9h/cIPz0gi.URNNX3kh2OZe.W/U4NWopbCbFT7eBWCZ7VhHe2g.y")
	check(err)
	tokens, err := passwords.SignIn(ctx, "gopher", "tulip ladder sonar", auth.Device{})
	check(err)
	fmt.Println(tokens.UserID)
	// Output: 42
}
