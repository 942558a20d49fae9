package smtpmail_test

import (
	"context"
	"os"

	"github.com/auth/auth/email"
	"github.com/auth/auth/smtpmail"
)

func Example() {
	mailer, err := smtpmail.New(smtpmail.Config{
		Addr: "smtp.example.com:587", From: "Example <no-reply@example.com>",
		Username: os.Getenv("SMTP_USERNAME"), Password: os.Getenv("SMTP_PASSWORD"),
	})
	if err != nil {
		panic(err)
	}

	// The mailer belongs in email.Config.Mailer. One message of your own tries the settings.
	err = mailer.Send(context.Background(), email.Message{
		To: "user@example.com", Subject: "A test", Text: "It works.", HTML: "<p>It works.</p>",
	})
	if err != nil {
		panic(err)
	}
}
