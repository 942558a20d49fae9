package auth

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/auth/auth/internal/secret"
)

const exchangeTicket = "exchange"

// IssueCode returns a one-time code that stands for a sign-in, and is safe to put
// in a redirect: only the holder of the verifier of this S256 challenge can
// [Auth.Exchange] it. It lasts for [Config.CodeTTL], or until [Auth.RevokeAll] or
// [Auth.RevokeOthers]. Meanwhile l's own claims stay as they are given. The exchange
// counts as a fresh sign-in for [Auth.CheckRecent].
func (a *Auth) IssueCode(ctx context.Context, l Login, challenge string) (string, error) {
	return a.issueCode(ctx, pendingLogin{Login: l}, challenge)
}

func (a *Auth) issueCode(ctx context.Context, p pendingLogin, challenge string) (code string, err error) {
	p.Login, err = p.Login.checked()
	if err := cmp.Or(err, checkChallenge(challenge)); err != nil {
		return "", err
	}
	// The code dies with the account or its password.
	if _, err := a.admitPending(ctx, &p); err != nil {
		return "", err
	}
	if err := a.hold(ctx, &p, a.codeTTL); err != nil {
		return "", err
	}
	return a.putCode(ctx, exchangeTicket, challenge, p)
}

// Exchange spends a code from [Auth.IssueCode] and signs its user in, or returns
// [ErrInvalidCode]. A wrong verifier does not spend the code. The device, if not
// zero, replaces the login's.
func (a *Auth) Exchange(ctx context.Context, code, verifier string, device Device) (tokens Tokens, err error) {
	var p pendingLogin
	err = a.spendCode(ctx, exchangeTicket, code, verifier, &p, func() (err error) {
		p.Login.Device = cmp.Or(device, p.Login.Device)
		tokens, err = a.gate(ctx, p)
		return err
	})
	if errors.Is(err, ErrInvalidCredentials) {
		return Tokens{}, ErrInvalidCode
	}
	return tokens, err
}

// putCode stores value under a new code. The challenge is part of the ticket's key,
// so a wrong verifier finds nothing.
func (a *Auth) putCode(ctx context.Context, kind, challenge string, value any) (string, error) {
	code := secret.Token()
	if err := a.putTicket(ctx, kind, challenge+code, value, a.codeTTL); err != nil {
		return "", err
	}
	return code, nil
}

func (a *Auth) spendCode(ctx context.Context, kind, code, verifier string, value any, use func() error) error {
	verifier = strings.TrimSpace(verifier)
	if err := checkVerifier(verifier); err != nil {
		return err
	}
	return a.spendTicket(ctx, kind, PKCEChallenge(verifier)+strings.TrimSpace(code), value, use)
}
