package auth

import (
	"context"
	"errors"
	"iter"
	"time"
)

// User is an account that the library keeps. A host with its own user table needs
// none.
type User struct {
	ID            string `json:"id"`              // random, unless given to [Auth.CreateUser]; up to 255 bytes
	Email         string `json:"email,omitempty"` // unique, whatever its letter case; up to 254 bytes
	EmailVerified bool   `json:"emailVerified,omitempty"`
	Username      string `json:"username,omitempty"` // unique likewise; up to 64 letters, digits and . _ -
	Name          string `json:"name,omitempty"`     // up to 256 bytes
	Picture       string `json:"picture,omitempty"`  // an http or https URL of up to 2,048 bytes

	Roles    []string `json:"roles,omitempty"`
	Extra    Extra    `json:"extra,omitempty"` // the host's own claims, for all the user's tokens
	Disabled bool     `json:"disabled,omitempty"`

	CreatedAt   time.Time `json:"createdAt"`
	LastLoginAt time.Time `json:"lastLoginAt,omitzero"` // zero before the first
}

// CreateUser stores a new user and returns it as stored. A taken id, address or
// username gives [ErrConflict].
func (a *Auth) CreateUser(ctx context.Context, u User) (User, error) {
	acc, err := a.createAccount(ctx, account{User: u}, Login{Method: "host"})
	return acc.User, err
}

// User returns the user with this id, or [ErrNotFound].
func (a *Auth) User(ctx context.Context, id string) (User, error) {
	acc, err := a.account(ctx, id)
	return acc.User, err
}

// FindUser returns the user with this e-mail address or username, however a person
// may have typed it, or [ErrNotFound].
func (a *Auth) FindUser(ctx context.Context, emailOrUsername string) (User, error) {
	acc, err := a.accountByName(ctx, emailOrUsername)
	return acc.User, err
}

// Users yields all users in no set order, reading them a page at a time. An error
// ends the sequence.
func (a *Auth) Users(ctx context.Context) iter.Seq2[User, error] {
	return func(yield func(User, error) bool) {
		for cursor := ""; ; {
			page, next, err := a.store.listUsers(ctx, cursor, 200)
			if err != nil {
				yield(User{}, err)
				return
			}
			for _, r := range page {
				if acc, err := decodeAccount(r); !yield(acc.User, err) || err != nil {
					return
				}
			}
			if cursor = next; cursor == "" {
				return
			}
		}
	}
}

// UpdateUser changes a user atomically; edit runs again after a lost race, and its
// error is returned as it is. The user's live sessions get the new profile, roles
// and claims at once. Setting Disabled ends them all, and stops further sign-ins.
//
// The ID and the times cannot be changed. A new address does not inherit the old
// one's EmailVerified. After an outage, call UpdateUser again: the account may
// have changed, and not yet the sessions.
func (a *Auth) UpdateUser(ctx context.Context, id string, edit func(*User) error) (User, error) {
	acc, err := a.editAccount(ctx, id, func(acc *account) error {
		lastLogin := acc.LastLoginAt
		defer func() { acc.LastLoginAt = lastLogin }()
		return edit(&acc.User)
	})
	switch {
	case err != nil:
	case acc.Disabled:
		err = a.revokeSessions(ctx, id, "", ReasonUserDisabled)
	default:
		err = a.reviseSessions(ctx, id, nil)
	}
	if err != nil {
		return User{}, err
	}
	return acc.User, nil
}

// DeleteUser removes a user, frees the address and username, and ends all
// sessions. The sessions end even if the result is [ErrNotFound].
func (a *Auth) DeleteUser(ctx context.Context, id string) error {
	// Before, so that a failure half way leaves no session without its account;
	// and after, for sign-ins in between.
	if err := a.revokeSessions(ctx, id, "", ReasonUserDeleted); err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx)
	if _, err := a.store.deleteSessions(ctx, consentOwner(id), ""); err != nil {
		return err
	}
	deleted := a.store.deleteUser(ctx, id)
	if deleted == nil {
		a.emit(ctx, Event{Type: EventUserDeleted, UserID: id})
	} else if !errors.Is(deleted, ErrNotFound) {
		return deleted
	}
	if err := a.revokeSessions(ctx, id, "", ReasonUserDeleted); err != nil || deleted == nil {
		return err
	}
	return errNoUser()
}
