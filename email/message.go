package email

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
)

// Mailer delivers mail. Send is called concurrently and must return when ctx ends.
// After an error it is called again, unless the error wraps [ErrRefused].
type Mailer interface {
	Send(ctx context.Context, m Message) error
}

// ErrRefused marks a failure that another try would not mend, such as an unknown mailbox.
var ErrRefused = errors.New("the mail was refused for good")

// Kind says what a message is for, and names its templates. Later versions add kinds.
type Kind string

// The kinds of message.
const (
	KindReset   Kind = "reset"   // a link to choose a new password
	KindVerify  Kind = "verify"  // a link to verify the account's address
	KindChange  Kind = "change"  // a link to confirm a new address, sent to that address
	KindChanged Kind = "changed" // a notice to the old address
	KindTaken   Kind = "taken"   // a notice that someone tried to use an account's address for another
)

// Message is one mail to one address.
type Message struct {
	Kind    Kind
	To      string // a plain address
	Subject string // one line
	Text    string `json:"-"`
	HTML    string `json:"-"`
	Link    string `json:"-"` // the link in the bodies, for a Mailer with its own templates; empty in a notice

	_ [0]func() // not comparable, so that it can gain any field
}

// Format prints the kind and the recipient, and not the link.
func (m Message) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "%s mail to %q", m.Kind, m.To) }

// LogValue logs the kind and the recipient, and not the link.
func (m Message) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(m)) }
