package auth

import (
	"context"
	"errors"

	"github.com/auth/auth/internal/inside"
)

// Refresh spends a refresh token and returns new tokens, by the rules of
// [RefreshRotator.Rotate]. [ErrInvalidRefreshToken] is final. After any other
// error, try again with the same token. If a reply was lost, from the store or to
// the client, a retry beyond [Config.RetryWindow] needs [Auth.RefreshWithKey].
func (a *Auth) Refresh(ctx context.Context, refreshToken string) (Tokens, error) {
	return a.RefreshWithKey(ctx, refreshToken, "")
}

// RefreshWithKey is [Auth.Refresh] with a retry key: a random value of up to 255
// bytes that the client saved before it sent the request. With the same token
// and key, a client that lost the reply gets it again however late.
func (a *Auth) RefreshWithKey(ctx context.Context, refreshToken, retryKey string) (Tokens, error) {
	return a.refresh(ctx, refreshToken, retryKey, inside.Narrowing{})
}

func (a *Auth) refresh(ctx context.Context, refreshToken, retryKey string, n inside.Narrowing) (Tokens, error) {
	t, retryHash, err := a.rotator.read(refreshToken, retryKey, n.ClientID)
	if err != nil {
		return Tokens{}, err
	}
	s, retry, err := a.rotator.rotate(ctx, t, retryHash)
	if errors.Is(err, ErrRefreshReuse) {
		return Tokens{}, a.endOnRefresh(ctx, t, ReasonRefreshReuse, err)
	}
	if err != nil {
		return Tokens{}, err
	}

	var tokens Tokens
	if a.hook != nil || s.data.Hooked != nil {
		err = a.refreshClaims(ctx, s)
	}
	if err == nil {
		tokens, err = a.tokensFor(s, a.rotator.successor(t), n)
	}
	if err == nil && retry {
		err = a.rotator.noteSent(ctx, t, s)
	}
	switch {
	case err == nil:
		return tokens, nil
	case errors.Is(err, ErrSessionEnded):
		return Tokens{}, ErrInvalidRefreshToken
	case refused(err):
		return Tokens{}, a.endOnRefresh(ctx, t, ReasonRefused, because(ErrInvalidRefreshToken, err))
	case !retry:
		if err := a.rotator.noteUnsent(ctx, t); err != nil && !errors.Is(err, ErrSessionEnded) {
			a.log.WarnContext(ctx, "auth: a failed refresh can be retried only within the window or with its key", "session", t.sessionID, "error", err)
		}
	}
	if errors.Is(err, ErrInvalidInput) {
		err = outage(err) // claims that do not fit are not the caller's fault
	}
	return Tokens{}, err
}

// endOnRefresh ends t's session and returns verdict, unless the store fails or
// another call ended it first.
func (a *Auth) endOnRefresh(ctx context.Context, t refreshToken, why Reason, verdict error) error {
	switch found, err := a.revokeSession(ctx, t.userID, t.sessionID, why); {
	case err != nil:
		return err
	case !found:
		return ErrInvalidRefreshToken
	}
	return verdict
}

// refreshClaims runs the hook, and writes only if it has something new to say.
func (a *Auth) refreshClaims(ctx context.Context, s *session) error {
	changed, err := a.reviseSession(ctx, s, false, func(*session) error { return nil })
	if !changed {
		return err
	}
	return a.announce(ctx, s.UserID, err)
}
