package auth

import (
	"cmp"
	"context"
	"errors"
	"strings"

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
	account, who := "user "+t.UserID+" "+t.Stamp, t.UserID
	if t.UserID == "" {
		// A host's own table may have names that the library's accounts cannot.
		account = cmp.Or(nameKey(t.Name), "name:"+strings.ToLower(strings.TrimSpace(t.Name)))
		// As typed: in the host's table, two spellings may be two people. No id has a line break.
		who = "\n" + t.Name
	}
	g := guessing{a: a, account: account, pair: d.network() + " " + account, event: Event{UserID: t.UserID, Device: d}}
	// Without the stamp: a reset must not make the owner a stranger at a blocked address.
	visitor := d.network() + " " + who
	switch _, err := a.store.getTicket(ctx, ticketKey(knownTicket, visitor), a.now()); {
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
		_ = a.putTicket(ctx, knownTicket, visitor, nil, knownTTL) // not worth failing a login for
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
// It stops at the first refusal, so a blocked address cannot fill the store with
// counters, and guesses that get no answer do not count against the account.
func (g guessing) look(ctx context.Context, failures int64) error {
	check := func(name, subject string, tooMany func(before int) bool) (before int, err error) {
		n, wait, err := g.a.count(ctx, name, subject, failures, guessWindow)
		if before = n - int(failures); err == nil && tooMany(before) {
			g.event.Reason = Reason(name)
			err = g.a.limited(ctx, g.event, wait)
		}
		return before, err
	}
	limits := g.a.limits
	if network := g.event.Device.network(); !g.known && network != "" {
		if _, err := check("guesses_per_ip", network, func(n int) bool { return n >= limits.GuessesPerIP }); err != nil {
			return err
		}
	}
	own, err := check("guesses", g.pair, func(n int) bool { return n >= limits.Guesses })
	if err == nil && !g.known {
		_, err = check("guesses_per_account", g.account, func(n int) bool { return n >= limits.GuessesPerAccount && own >= guessesInAttack })
	}
	return err
}
