package auth

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/internal/secret"
)

const (
	challengeTicket = "challenge"
	challengeTTL    = 10 * time.Minute
	amrMultiFactor  = "mfa" // RFC 8176
)

// checkAccount is the part of the gate that looks at an admitted account.
func (a *Auth) checkAccount(acc *account, l Login, p inside.Proof) error {
	switch {
	case acc == nil:
	case a.requireVerified && acc.Email != "" && !acc.EmailVerified:
		return ErrEmailNotVerified
	case acc.vault.Guarded() && p.Parent == "" && !slices.Contains(l.AMR, amrMultiFactor):
		e := asError(ErrTwoFactorRequired)
		e.Factors = acc.vault.Factors()
		return e
	}
	return nil
}

// challenge parks a sign-in that lacks its second factor, and returns the refusal.
func (a *Auth) challenge(ctx context.Context, p pendingLogin, refusal *Error) error {
	if err := a.hold(ctx, &p, challengeTTL); err != nil {
		return err
	}
	refusal.Challenge = secret.Token()
	if err := a.putTicket(ctx, challengeTicket, refusal.Challenge, p, challengeTTL); err != nil {
		return err
	}
	return refusal
}

func errChallenge() error {
	return explain(ErrInvalidCode, "This sign-in has expired or is finished already. Start again.")
}

// challenged returns the sign-in that waits under a challenge, and leaves it there.
func (a *Auth) challenged(ctx context.Context, challenge string) (p pendingLogin, err error) {
	if err = a.peekTicket(ctx, challengeTicket, strings.TrimSpace(challenge), &p); err == nil {
		_, err = a.admitPending(ctx, &p)
	}
	if errors.Is(err, ErrInvalidCode) || errors.Is(err, ErrInvalidCredentials) {
		err = errChallenge()
	}
	return p, err
}

// answerChallenge finishes a parked sign-in if check accepts the user's second factor.
// A wrong one leaves the challenge for another try.
func (a *Auth) answerChallenge(ctx context.Context, challenge, amr string, d Device, check func(userID string) error) (tokens Tokens, err error) {
	p, err := a.challenged(ctx, challenge)
	if err != nil {
		return Tokens{}, err
	}
	l := &p.Login
	l.Device, l.AMR = cmp.Or(d, l.Device), append(l.AMR, amr, amrMultiFactor)
	if err := check(l.UserID); err != nil {
		if !errors.Is(err, ErrRateLimited) {
			a.emitRefusal(ctx, *l, err)
		}
		return Tokens{}, err
	}
	err = a.spendTicket(ctx, challengeTicket, strings.TrimSpace(challenge), &pendingLogin{}, func() (err error) {
		tokens, err = a.gate(ctx, p)
		return err
	})
	if errors.Is(err, ErrInvalidCode) || errors.Is(err, ErrInvalidCredentials) {
		err = errChallenge()
	}
	return tokens, err
}

// CheckRecent returns [ErrRecentLoginRequired] unless p signed in within
// [Config.RecentLogin]. A refresh is no sign-in. The library asks this before a
// change to the password, address, factors or identities, and before deletion.
func (a *Auth) CheckRecent(p Principal) error {
	if p.UserID == "" {
		return ErrNoToken
	}
	if a.now().Sub(p.AuthTime) > a.recentLogin {
		return ErrRecentLoginRequired
	}
	return nil
}

func checkAMR(amr []string) error {
	if len(amr) > 16 {
		return explain(ErrInvalidInput, "A login may name at most 16 methods in AMR.")
	}
	for _, method := range amr {
		if method == "" || len(method) > 32 || checkScopes([]string{method}) != nil {
			return explain(ErrInvalidInput, "An entry of AMR is a short word such as pwd or otp.")
		}
	}
	return nil
}
