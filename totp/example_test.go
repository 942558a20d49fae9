package totp_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	authenticator "github.com/pquerna/otp/totp"

	"github.com/auth/auth"
	"github.com/auth/auth/memstore"
	"github.com/auth/auth/totp"
)

// A user sets up an app, and later signs in with a recovery code.
func Example() {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	ctx := context.Background()
	a, err := auth.New(auth.Config{BaseURL: "https://example.com/auth", Secret: []byte(rand.Text() + rand.Text()), Store: memstore.New()})
	check(err)
	defer a.Close()
	codes, err := totp.New(a, totp.Config{})
	check(err)

	u, err := a.CreateUser(ctx, auth.User{Email: "user@example.com"})
	check(err)
	tokens, err := a.SignIn(ctx, auth.Login{UserID: u.ID})
	check(err)
	p, err := a.Verify(ctx, tokens.AccessToken)
	check(err)

	enrollment, err := codes.Enroll(ctx, p) // show enrollment.QRCode
	check(err)
	typed, err := authenticator.GenerateCode(enrollment.Secret, time.Now()) // what the user's app shows
	check(err)
	recoveryCodes, err := codes.Confirm(ctx, p, typed, auth.Device{})
	check(err)

	_, err = a.SignIn(ctx, auth.Login{UserID: u.ID})
	if e, ok := errors.AsType[*auth.Error](err); ok && errors.Is(err, auth.ErrTwoFactorRequired) {
		fmt.Println(e.Code, e.Factors)
		tokens, err = codes.Recover(ctx, e.Challenge, recoveryCodes[0], auth.Device{}) // or Verify, with the app's code
		fmt.Println(tokens.UserID == u.ID, err)
	}
	// Output:
	// two_factor_required [totp]
	// true <nil>
}
