package client

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"
)

// SignIn signs in with a password. If the account has a second factor, the error is a
// [*TwoFactorError], which finishes the login. Like the other logins it replaces
// whatever is stored, but only when it succeeds, and then tries to end the session that
// was there.
func (c *Client) SignIn(ctx context.Context, emailOrUsername, password string) error {
	if !utf8.ValidString(emailOrUsername) || !utf8.ValidString(password) {
		return errors.New("client: the name and the password must be UTF-8") // JSON would alter them
	}
	field := "username"
	if strings.Contains(emailOrUsername, "@") {
		field = "email"
	}
	in := call{path: "/login", body: map[string]string{field: emailOrUsername, "password": password}}
	err := c.begin("").finish(ctx, in)
	if e, ok := errors.AsType[*Error](err); ok && e.twoFactor != nil {
		return e.twoFactor
	}
	return err
}

// TwoFactorError asks for a second factor. Answer it within 10 minutes.
type TwoFactorError struct {
	// Factors are those that the user has, such as "totp". A passkey needs SignInBrowser.
	Factors []string

	answer func(ctx context.Context, field, code string) error // hides the challenge from printing
}

func (*TwoFactorError) Error() string { return "client: a second factor is required" }

// Verify finishes the login with a code from the user's authenticator app. After a
// wrong code it can be called again.
func (e *TwoFactorError) Verify(ctx context.Context, code string) error {
	return e.answer(ctx, "code", code)
}

// Recover finishes the login with one of the user's recovery codes.
func (e *TwoFactorError) Recover(ctx context.Context, recoveryCode string) error {
	return e.answer(ctx, "recoveryCode", recoveryCode)
}

func (c *Client) askSecondFactor(challenge string, factors []string) *TwoFactorError {
	return &TwoFactorError{Factors: factors, answer: func(ctx context.Context, field, code string) error {
		return c.begin("").finish(ctx, call{path: "/2fa/verify", body: map[string]string{"challenge": challenge, field: code}})
	}}
}

// login is a sign-in under way.
type login struct {
	*Client
	clientID      string
	logoutsBefore int
}

func (c *Client) begin(clientID string) login {
	c.mu.Lock()
	defer c.mu.Unlock()
	return login{c, clientID, c.logouts}
}

func (l login) finish(ctx context.Context, in call) error {
	s, err := l.ask(ctx, in)
	if err != nil {
		return err
	}
	return l.keep(ctx, s)
}

func (l login) ask(ctx context.Context, in call) (*session, error) {
	return l.obtain(ctx, in, session{Version: sessionVersion, ID: rand.Text(), Server: l.config.BaseURL, ClientID: l.clientID})
}

// replacedTimeout is how long a login waits for the end of the session that it replaced.
const replacedTimeout = 5 * time.Second

// keep stores a new session and ends the one before it, or ends the new one if it cannot.
func (l login) keep(ctx context.Context, s *session) error {
	saving, cancel := context.WithTimeout(context.WithoutCancel(ctx), storageTimeout)
	defer cancel()
	var replaced *session
	err := l.config.Storage.Update(saving, func(stored []byte, readErr error, save func([]byte) error) error {
		replaced, _ = l.decode(stored, readErr) // nil if it is unreadable or another server's
		l.mu.Lock()
		late := l.logouts != l.logoutsBefore
		l.mu.Unlock()
		if late {
			return fmt.Errorf("%w: a logout overtook the login", ErrSignedOut)
		}
		if err := s.saveWith(save); err != nil {
			return err
		}
		l.mu.Lock()
		defer l.mu.Unlock()
		l.land(errOvertaken)
		l.session, l.backoff, l.distrust = s, backoff{}, pause{}
		l.callbacks.run(l.config.OnSignedIn)
		return nil
	})
	if err != nil {
		_ = l.revoke(ctx, s, false) // nobody holds its tokens, so failing here is harmless
	} else if replaced != nil {
		ctx, cancel := context.WithTimeout(ctx, replacedTimeout)
		defer cancel()
		_ = l.revoke(ctx, replaced, false) // if this fails, it lapses by itself
	}
	return err
}

var errNoClientID = errors.New("client: this login needs Config.ClientID; set it to the id of a public OAuth client of the server")
