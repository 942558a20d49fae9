// Package core gives the module's own packages the mechanisms of an Auth that
// hosts do not see.
package core

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"time"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/inside"
)

// Core is the inner side of an Auth. Every error that it returns is an
// *auth.Error, or came from a function of the caller's.
type Core interface {
	// Now is the time by the host's clock, in whole milliseconds.
	Now() time.Time
	Logger() *slog.Logger
	// BaseURL has no trailing slash.
	BaseURL() url.URL
	// Emit sends an event to the log and the subscribers, and sets its time.
	Emit(ctx context.Context, e auth.Event)
	// LogOutage logs err, at a bounded rate, if it is auth.ErrUnavailable.
	LogOutage(ctx context.Context, err error)

	// CreateAccount is Auth.CreateUser with credentials. The event gets the
	// method and device of origin.
	CreateAccount(ctx context.Context, u auth.User, v inside.Vault, origin auth.Login) (auth.User, error)
	// Account returns a user by id, or auth.ErrNotFound.
	Account(ctx context.Context, id string) (auth.User, inside.Vault, error)
	// AccountByName returns a user by e-mail address or username as a person
	// typed it, or auth.ErrNotFound.
	AccountByName(ctx context.Context, name string) (auth.User, inside.Vault, error)
	// EditAccount changes an account atomically, calling edit again after a
	// lost race. It leaves the sessions alone.
	EditAccount(ctx context.Context, id string, edit func(*auth.User, *inside.Vault) error) (auth.User, error)

	// SignIn is the one gate. A proof that no longer holds gives
	// auth.ErrInvalidCredentials. It emits the event for success or refusal.
	SignIn(ctx context.Context, l auth.Login, p inside.Proof) (auth.Tokens, error)
	// RevokeSessions ends all sessions of a user but keep, which may be empty.
	RevokeSessions(ctx context.Context, userID, keep string, why auth.Reason) error
}

// Of returns the inner side of a.
func Of(a *auth.Auth) Core { return a.Internal(inside.Key{}) }

// Explain returns one of the root's errors with a more exact message.
func Explain(kind error, format string, args ...any) *auth.Error {
	e := Because(kind, nil)
	e.Message = fmt.Sprintf(format, args...)
	return e
}

// Because returns one of the root's errors with a private cause.
func Because(kind, cause error) *auth.Error {
	e, ok := errors.AsType[*auth.Error](kind)
	if !ok {
		return Because(auth.ErrUnavailable, kind)
	}
	c := *e
	c.Cause = cause
	return &c
}

// Outage makes a 503 of err. An auth.Error inside it is flattened to text, so that
// a hook's stray ErrNotFound is not taken for our own.
func Outage(err error) error {
	if _, ok := errors.AsType[*auth.Error](err); ok {
		err = errors.New(err.Error())
	}
	return Because(auth.ErrUnavailable, err)
}
