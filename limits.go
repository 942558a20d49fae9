package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"time"

	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/internal/throttle"
)

// Limits are the rate limits. A zero value means the default. An address is an IPv4
// address or an IPv6 /64; see [Config.TrustedProxies].
type Limits struct {
	// Wrong passwords in 15 minutes, counted in the store.
	Guesses           int // for one account from one address; 10
	GuessesPerAccount int // after these, an address new to the account gets only two; 50
	GuessesPerIP      int // after these, the address reaches only accounts that have used it; 100

	// In an hour, counted in the store.
	MailsPerAccount int // of one kind to one mailbox; 5
	MailsPerIP      int // 100
	SignUpsPerIP    int // 200

	// RequestsPerSecond is for one address at the routes that refresh, exchange or
	// begin something, with bursts of ten seconds' worth. Each process counts for
	// itself. The default is 50.
	RequestsPerSecond int

	// InsecureOff switches all these off, for load tests. The bound on guesses at a
	// second factor stays.
	InsecureOff bool

	_ [0]func() // not comparable, so that it can gain any field
}

const (
	guessWindow     = 15 * time.Minute
	guessesInAttack = 2
	knownTicket     = "known"
	knownTTL        = 30 * 24 * time.Hour
)

type limiter struct {
	Limits
	requests *throttle.Limiter
	events   *throttle.Limiter
}

func newLimiter(l Limits) (limiter, error) {
	for _, s := range []struct {
		name  string
		value *int
		usual int
	}{
		{"Guesses", &l.Guesses, 10},
		{"GuessesPerAccount", &l.GuessesPerAccount, 50},
		{"GuessesPerIP", &l.GuessesPerIP, 100},
		{"MailsPerAccount", &l.MailsPerAccount, 5},
		{"MailsPerIP", &l.MailsPerIP, 100},
		{"SignUpsPerIP", &l.SignUpsPerIP, 200},
		{"RequestsPerSecond", &l.RequestsPerSecond, 50},
	} {
		if *s.value = cmp.Or(*s.value, s.usual); *s.value < 0 || *s.value > 1e9 {
			return limiter{}, fmt.Errorf("auth: Config.Limits.%s is %d; give a number from 1 to a billion, or set InsecureOff", s.name, *s.value)
		}
	}
	return limiter{l, throttle.New(l.RequestsPerSecond, 10), throttle.New(1, 5)}, nil
}

// network is what counts as one address: a subscriber has a whole IPv6 /64.
func (d Device) network() string {
	ip, err := netip.ParseAddr(d.IP)
	if ip = ip.Unmap(); err != nil {
		return d.IP
	}
	if ip.Is4() {
		return ip.String()
	}
	prefix, _ := ip.WithZone("").Prefix(64) // it has 128 bits
	return prefix.String()
}

// limited returns the refusal for a limit, which e.Reason names. The event is itself
// throttled, so that a flood does not reach the log and the webhooks.
func (a *Auth) limited(ctx context.Context, e Event, wait time.Duration) error {
	if a.limits.events.Take(string(e.Reason)+" "+e.Device.network(), a.clock()) == 0 {
		e.Type = EventRateLimited
		a.emit(ctx, e)
	}
	refusal := asError(ErrRateLimited)
	refusal.RetryAfter = max(wait, time.Second)
	if minutes := int((wait + time.Minute - 1) / time.Minute); wait > time.Minute {
		refusal.Message = fmt.Sprintf("Too many attempts. Try again in %d minutes.", minutes)
	}
	return refusal
}

func (a *Auth) throttleRequest(r *http.Request) error {
	if a.limits.InsecureOff {
		return nil
	}
	d := a.Device(r)
	if wait := a.limits.requests.Take(d.network(), a.clock()); wait > 0 {
		return a.limited(r.Context(), Event{Reason: "requests", Device: d}, wait)
	}
	return nil
}

// count adds to a counter in the store, and returns it with the rest of its window.
func (a *Auth) count(ctx context.Context, name, subject string, delta int64, window time.Duration) (int, time.Duration, error) {
	now := a.now()
	n, until, err := a.store.addToCounter(ctx, ticketKey("limit "+name, subject), delta, now, now.Add(window))
	return int(n), until.Sub(now), err
}

// spend takes one from an allowance.
func (a *Auth) spend(ctx context.Context, q inside.Quota, e Event) error {
	n, wait, err := a.count(ctx, q.Name, q.Subject, 1, q.Window)
	if err == nil && n > q.Limit {
		e.Reason = Reason(q.Name)
		return a.limited(ctx, e, wait)
	}
	return err
}

// attempt runs try unless the allowance is spent. It pays beforehand, so that the
// bound holds under any concurrency, and gets it back unless try is refused.
func (a *Auth) attempt(ctx context.Context, q inside.Quota, e Event, try func() error) error {
	if err := a.spend(ctx, q, e); err != nil {
		return err
	}
	err := try()
	if err == nil || asError(err).Is(ErrUnavailable) || errors.Is(err, ErrRateLimited) {
		_, _, _ = a.count(context.WithoutCancel(ctx), q.Name, q.Subject, -1, q.Window)
	}
	return err
}

func (a *Auth) spendOfIP(ctx context.Context, name string, limit int, d Device) error {
	if a.limits.InsecureOff || d.IP == "" {
		return nil
	}
	return a.spend(ctx, inside.Quota{Name: name, Subject: d.network(), Limit: limit, Window: time.Hour}, Event{Device: d})
}

func (a *Auth) limitMail(ctx context.Context, kind, mailbox string, d Device) error {
	if err := a.spendOfIP(ctx, "mails_per_ip", a.limits.MailsPerIP, d); err != nil || a.limits.InsecureOff {
		return err
	}
	q := inside.Quota{Name: "mails_per_account", Subject: kind + " " + nameKey(mailbox), Limit: a.limits.MailsPerAccount, Window: time.Hour}
	return a.spend(ctx, q, Event{Device: d})
}
