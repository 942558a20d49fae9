package email_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/url"

	"github.com/auth/auth"
	"github.com/auth/auth/email"
	"github.com/auth/auth/memstore"
)

// channelMailer stands in for a Mailer from package smtpmail.
type channelMailer chan email.Message

func (c channelMailer) Send(_ context.Context, m email.Message) error {
	c <- m
	return nil
}

// A user verifies their address with a mailed link.
func Example() {
	ctx := context.Background()
	a, err := auth.New(auth.Config{BaseURL: "https://example.com/auth", Secret: []byte(rand.Text() + rand.Text()), Store: memstore.New()})
	if err != nil {
		panic(err)
	}
	defer a.Close()
	sent := make(channelMailer, 1)
	mail, err := email.New(a, email.Config{Mailer: sent})
	if err != nil {
		panic(err)
	}
	u, err := a.CreateUser(ctx, auth.User{Email: "user@example.com"})
	if err != nil {
		panic(err)
	}

	// Package authhttp has routes and pages for these steps.
	if err := mail.RequestVerification(ctx, u.Email, auth.Device{}); err != nil {
		panic(err)
	}
	link, err := url.Parse((<-sent).Link)
	if err != nil {
		panic(err)
	}
	if err := mail.ConfirmVerification(ctx, link.Query().Get("token"), auth.Device{}); err != nil {
		panic(err)
	}

	u, err = a.User(ctx, u.ID)
	fmt.Println(link.Path, u.EmailVerified, err)
	// Output: /auth/verify true <nil>
}
