package keyring_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/auth/auth/client"
	"github.com/auth/auth/client/keyring"
)

// A program prefers the keyring, and says so when it has to do without.
func ExampleOpen() {
	ctx := context.Background()
	dir, err := os.UserConfigDir()
	if err != nil {
		panic(err)
	}
	storage, err := keyring.Open(ctx, "example-cli", filepath.Join(dir, "example-cli", "tokens.enc"))
	if errors.Is(err, keyring.ErrUnavailable) {
		fmt.Fprintln(os.Stderr, "There is no keyring, so the tokens are stored unencrypted.")
		storage, err = client.File(filepath.Join(dir, "example-cli", "tokens.json")), nil
	}
	if err != nil {
		panic(err)
	}

	c, err := client.New(client.Config{BaseURL: "https://example.com/auth", ClientID: "cli", Storage: storage})
	if err != nil {
		panic(err)
	}
	if err := c.SignInBrowser(ctx); err != nil {
		panic(err)
	}
}
