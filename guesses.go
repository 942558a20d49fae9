package auth

import (
	"context"
	"errors"
	"time"

	"github.com/auth/auth/internal/inside"
)

// guess runs check, which tests a password, within the limits on wrong ones.
//
// No limit is for an account alone, so nobody can lock its owner out from elsewhere.
// Only failures count, so parallel honest logins never meet a limit. A burst of
// guesses passes the first look together, so the result is held back until a second.
func (a *Auth) guess(ctx context.Context, t inside.Target, d Device, check func() error) error {
	if a.limits.InsecureOff {
		return check()
	}
	// With the stamp, a new password starts from nothing. An unknown name is limited
	// like an account, or the limit would tell them apart.
	account := "user " + t.UserID + " " + t.Stamp
	if t.UserID == "" {
		account = nameKey(t.Name)
	}
	g := guessing{a: a, account: account, pair: d.network() + " " + account, event: Event{UserID: t.UserID, Device: d}}
	switch _, err := a.store.getTicket(ctx, ticketKey(knownTicket, g.pair), a.now()); {
	case err == nil:
		g.known = true
	case !errors.Is(err, ErrNotFound):
		return err
	}
	if err := g.look(ctx, 0); err != nil {
		return err
	}

	verdict := check()
	var failures int64
	if errors.Is(verdict, ErrInvalidCredentials) {
		failures = 1
	} else if verdict != nil {
		return verdict
	}
	if err := g.look(context.WithoutCancel(ctx), failures); err != nil {
		return err
	}
	if verdict == nil && !g.known {
		_ = a.putTicket(ctx, knownTicket, g.pair, nil, knownTTL) // not worth failing a login for
	}
	return verdict
}

type guessing struct {
	a             *Auth
	account, pair string
	known         bool // the right password has come from this address before
	event         Event
}

// look adds to the counts of failures, and refuses if those before were too many.
func (g guessing) look(ctx context.Context, failures int64) error {
	limits, network := g.a.limits, g.event.Device.network()
	var pair, account, address struct {
		before int
		wait   time.Duration
	}
	count := func(name, subject string) (int, time.Duration, error) {
		n, wait, err := g.a.count(ctx, name, subject, failures, guessWindow)
		return n - int(failures), wait, err
	}
	var err error
	pair.before, pair.wait, err = count("guesses", g.pair)
	if err == nil && !g.known {
		account.before, account.wait, err = count("guesses_per_account", g.account)
	}
	if err == nil && !g.known && network != "" {
		address.before, address.wait, err = count("guesses_per_address", network)
	}
	refuse := func(reason Reason, wait time.Duration) error {
		g.event.Reason = reason
		return g.a.limited(ctx, g.event, wait)
	}
	switch {
	case err != nil:
		return err
	case address.before >= limits.GuessesPerAddress:
		return refuse("guesses_per_address", address.wait)
	case pair.before >= limits.Guesses:
		return refuse("guesses", pair.wait)
	case account.before >= limits.GuessesPerAccount && pair.before >= guessesInAttack:
		return refuse("guesses_per_account", min(pair.wait, account.wait))
	}
	return nil
}
