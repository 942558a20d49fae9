package smtpmail

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	netmail "net/mail"
	"net/textproto"
	"strings"
	"unicode"

	"github.com/wneessen/go-mail"
	"golang.org/x/net/idna"

	"github.com/auth/auth/email"
	"github.com/auth/auth/internal/secret"
	"github.com/auth/auth/internal/text"
)

// Send delivers one message. A 5xx reply, and a recipient or subject that is not
// fit for a header, give an error that wraps [email.ErrRefused].
func (m *Mailer) Send(ctx context.Context, message email.Message) error {
	msg, err := m.compose(message)
	if err != nil {
		return fmt.Errorf("smtpmail: %w: %w", email.ErrRefused, err)
	}
	ctx, cancel := context.WithTimeout(ctx, m.config.Timeout)
	defer cancel()
	dial := func(context.Context, string, string) (net.Conn, error) { return m.dial(ctx) }
	client, err := mail.NewClient(m.host, append(m.options(), mail.WithDialContextFunc(dial))...)
	if err == nil {
		err = client.DialAndSendWithContext(ctx, msg)
	}
	switch {
	case err == nil, msg.IsDelivered(): // a failed goodbye is no reason to send it twice
		return nil
	case permanent(err):
		return fmt.Errorf("smtpmail: %w: %w", email.ErrRefused, err)
	}
	return fmt.Errorf("smtpmail: %w", errors.Join(err, ctx.Err()))
}

// dial returns a connection that closes with ctx. Once connected, go-mail neither
// watches the context nor hangs up after a failed greeting.
func (m *Mailer) dial(ctx context.Context) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", m.config.Addr)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	if !m.config.ImplicitTLS {
		return conn, nil
	}
	secured := tls.Client(conn, m.config.TLS)
	return secured, secured.HandshakeContext(ctx)
}

func permanent(err error) bool {
	if e, ok := errors.AsType[*mail.SendError](err); ok {
		return e.ErrorCode() >= 500
	}
	e, ok := errors.AsType[*textproto.Error](err)
	return ok && e.Code >= 500
}

func (m *Mailer) compose(message email.Message) (*mail.Msg, error) {
	to, _, err := text.Email(message.To)
	if err != nil {
		return nil, err
	}
	if strings.ContainsFunc(message.Subject, unicode.IsControl) {
		return nil, errors.New("the subject has a line break or another control character")
	}
	// In punycode, a domain needs no SMTPUTF8 of the server.
	local, domain, _ := strings.Cut(to, "@")
	if domain, err = idna.ToASCII(domain); err != nil {
		return nil, err
	}
	msg := mail.NewMsg(mail.WithNoDefaultUserAgent())
	msg.FromMailAddress(new(m.from))
	msg.ToMailAddress(&netmail.Address{Address: local + "@" + domain})
	msg.Subject(message.Subject)
	msg.SetMessageIDWithValue(secret.ID() + m.from.Address[strings.LastIndex(m.from.Address, "@"):])
	msg.SetGenHeader("Auto-Submitted", "auto-generated") // RFC 3834: no out-of-office replies
	msg.SetBodyString(mail.TypeTextPlain, message.Text)
	if message.HTML != "" {
		msg.AddAlternativeString(mail.TypeTextHTML, message.HTML)
	}
	return msg, nil
}
