package client

import (
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
)

var (
	// ErrSignedOut means that the user must log in. After any other error the tokens
	// are kept, and a later call may succeed.
	ErrSignedOut = errors.New("client: not signed in")
	// ErrNotRevoked means that a logout removed the tokens here, but the server did
	// not confirm that the session has ended.
	ErrNotRevoked = errors.New("client: signed out here, but the server did not confirm it")
)

// Error is a refusal or failure that the server, or a proxy before it, replied with.
type Error struct {
	Status     int           // zero if it came through the browser
	Code       string        // such as "invalid_credentials"; empty if the reply had none
	Message    string        // for a person
	RetryAfter time.Duration // zero if the reply named no time

	twoFactor *TwoFactorError
}

func (e *Error) Error() string {
	if e.Code == "" {
		return fmt.Sprintf("client: unexpected reply with status %d", e.Status)
	}
	return strings.TrimSuffix("client: "+e.Code+": "+e.Message, ": ")
}

func codeOf(err error) string {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Code
	}
	return ""
}

// printable keeps another party's text from steering a terminal or flooding a log.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsPrint(r) {
			return -1
		}
		return r
	}, s[:min(len(s), 1000)])
}
