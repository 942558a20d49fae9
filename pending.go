package auth

import (
	"context"
	"errors"
	"time"

	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/internal/secret"
)

// pendingLogin is a sign-in on its way to the gate. It may wait in a ticket: for the
// exchange of its code, and for its second factor.
type pendingLogin struct {
	Login Login        `json:"login"`
	Proof inside.Proof `json:"proof"`
	// Hold is set once the sign-in has had to wait.
	Hold string `json:"hold,omitempty"`
	// Join is an identity that joins the account once the gate has let it in.
	Join *pendingLink `json:"join,omitempty"`
}

// Tickets cannot be found by user, so a waiting sign-in also has a hold: an empty record
// of the session store, under an owner of its own as a consent is. Ending a user's
// sessions removes the holds first, also for a user of the host's own table.
const (
	holdData   = `{"v":1}`
	holdPrefix = "hold:"
)

func holdOwner(userID string) string { return holdPrefix + secret.Digest(userID) }

// hold gives p a new hold for a wait of ttl. One from an earlier wait is checked
// afterwards, so that no revocation falls between the two.
func (a *Auth) hold(ctx context.Context, p *pendingLogin, ttl time.Duration) error {
	now, id := a.now(), secret.ID()
	end := storeTime(now.Add(ttl))
	err := a.store.createSession(ctx, SessionRecord{
		UserID: holdOwner(p.Login.UserID), ID: id, Version: 1, Data: []byte(holdData),
		SecretHash: secret.Bytes(32), Generation: 1, RotatedAt: now, ExpiresAt: end, Deadline: end,
	})
	if err == nil {
		err = a.checkHold(ctx, p)
	}
	p.Hold = id
	return err
}

// checkHold refuses a sign-in that was revoked while it waited.
func (a *Auth) checkHold(ctx context.Context, p *pendingLogin) error {
	if p.Hold == "" {
		return nil
	}
	_, err := a.store.getSession(ctx, holdOwner(p.Login.UserID), p.Hold)
	if errors.Is(err, ErrNotFound) {
		return ErrInvalidCredentials
	}
	return err
}
