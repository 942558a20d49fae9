package auth

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/auth/auth/internal/secret"
)

const ticketFormat = 1

// A ticket is a value that whoever holds its code can take once. The store has
// the code's hash and the sealed value. The kind is part of both, so that no
// ticket passes for one of another kind.
type ticket struct {
	Format    int             `json:"v"`
	ExpiresAt time.Time       `json:"expiresAt"`
	Value     json.RawMessage `json:"value"`
}

func ticketKey(kind, code string) string { return kind + ":" + secret.Digest(code) }

func (a *Auth) putTicket(ctx context.Context, kind, code string, value any, ttl time.Duration) error {
	now, key := a.now(), ticketKey(kind, code)
	t := ticket{Format: ticketFormat, ExpiresAt: storeTime(now.Add(ttl))}
	var err error
	if t.Value, err = json.Marshal(value); err != nil {
		return outage(err)
	}
	box, err := a.sealJSON(key, t)
	if err != nil {
		return err
	}
	return a.store.createTicket(ctx, key, box, now, t.ExpiresAt)
}

// peekTicket reads a ticket into value and leaves it, or returns ErrInvalidCode.
func (a *Auth) peekTicket(ctx context.Context, kind, code string, value any) error {
	key := ticketKey(kind, code)
	box, err := a.store.getTicket(ctx, key, a.now())
	if errors.Is(err, ErrNotFound) {
		return ErrInvalidCode
	}
	if err == nil {
		_, err = a.openTicket(key, box, value)
	}
	return err
}

// spendTicket takes a ticket into value and runs use, or returns ErrInvalidCode.
// If use meets an outage, or only a newer version can read the ticket, it is put
// back for a retry.
func (a *Auth) spendTicket(ctx context.Context, kind, code string, value any, use func() error) error {
	now, key := a.now(), ticketKey(kind, code)
	box, err := a.store.takeTicket(ctx, key, now)
	if errors.Is(err, ErrNotFound) {
		return ErrInvalidCode
	}
	if err != nil {
		return err
	}
	t, err := a.openTicket(key, box, value)
	if err == nil {
		err = use()
	}
	if errors.Is(err, ErrUnavailable) {
		if now = a.now(); now.Before(t.ExpiresAt) {
			_ = a.store.createTicket(context.WithoutCancel(ctx), key, box, now, t.ExpiresAt)
		}
	}
	return err
}

func (a *Auth) openTicket(key string, box []byte, value any) (t ticket, err error) {
	plain, _, err := a.ring.Open(key, box)
	if err != nil {
		return t, because(ErrInvalidCode, err)
	}
	if err := decodeData("ticket", plain, &t, &t.Format, ticketFormat); err != nil {
		return t, err
	}
	if err := json.Unmarshal(t.Value, value); err != nil {
		return t, outage(err)
	}
	return t, nil
}

// sealJSON and openJSON keep a secret that belongs to one place.
func (a *Auth) sealJSON(place string, v any) ([]byte, error) {
	plain, err := json.Marshal(v)
	if err == nil {
		plain, err = a.ring.Seal(place, plain)
	}
	if err != nil {
		return nil, outage(err)
	}
	return plain, nil
}

func (a *Auth) openJSON(place string, box []byte, v any) error {
	plain, _, err := a.ring.Open(place, box)
	if err == nil {
		err = json.Unmarshal(plain, v)
	}
	if err != nil {
		return outage(err)
	}
	return nil
}
