package browser_test

import (
	"io"
	"mime"
	"mime/multipart"
	"net"
	"net/mail"
	"regexp"
	"testing"
	"time"

	"github.com/emersion/go-smtp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// inbox is an SMTP session that passes on the first part, the text, of each mail.
type inbox chan string

func (inbox) Mail(string, *smtp.MailOptions) error { return nil }
func (inbox) Rcpt(string, *smtp.RcptOptions) error { return nil }
func (inbox) Reset()                               {}
func (inbox) Logout() error                        { return nil }

func (in inbox) Data(r io.Reader) error {
	m, err := mail.ReadMessage(r)
	if err != nil {
		return err
	}
	_, params, err := mime.ParseMediaType(m.Header.Get("Content-Type"))
	if err != nil {
		return err
	}
	part, err := multipart.NewReader(m.Body, params["boundary"]).NextPart()
	if err != nil {
		return err
	}
	text, err := io.ReadAll(part)
	in <- string(text)
	return err
}

func linkSentOverSMTPWorks(t *testing.T, s site) {
	in := make(inbox, 10)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return in, nil }))
	go func() { _ = server.Serve(listener) }()
	defer server.Close()

	s.server = s.program.Start(t, "-addr", "127.0.0.1:0", "-smtp", listener.Addr().String())
	p := s.newPerson(t)
	p.register("")
	select {
	case text := <-in:
		p.Open(regexp.MustCompile(`http://\S+token=\S+`).FindString(text))
	case <-time.After(time.Minute):
		require.FailNow(t, "no mail arrived")
	}
	p.Press("Confirm address")
	p.visit("/auth/account")
	assert.Contains(t, p.Text(), "Verified")
	assert.NotContains(t, s.server.Output(), "token=")
}
