package auth

import (
	"cmp"
	"context"
	"errors"

	"github.com/auth/auth/internal/inside"
)

// TrySignIn is [Auth.SignIn] behind the host's own check of a password, within the
// [Limits] on wrong ones. The name is what the person typed to say who they are.
//
// Check returns whom to sign in, or [ErrInvalidCredentials] for a wrong password and for
// an unknown name alike. It may also refuse or fail as [Config.ClaimsHook] does. The
// login's Method is "password", its AMR "pwd" and its Device this one, unless it has others.
func (a *Auth) TrySignIn(ctx context.Context, name string, device Device, check func(context.Context) (Login, error)) (Tokens, error) {
	const method = "password"
	var l Login
	err := a.guess(ctx, inside.Target{Name: name}, device, func() error {
		var wrong bool
		err := a.callHook(ctx, "the check of a password", func(ctx context.Context) (err error) {
			l, err = check(ctx)
			if wrong = errors.Is(err, ErrInvalidCredentials); wrong {
				return nil
			}
			return err
		})
		if wrong {
			return ErrInvalidCredentials
		}
		return err
	})
	if err != nil {
		if !errors.Is(err, ErrRateLimited) { // which has an event of its own
			a.emitRefusal(ctx, Login{Method: method, Device: device.clipped()}, err)
		}
		return Tokens{}, err
	}
	l.Method, l.Device = cmp.Or(l.Method, method), cmp.Or(l.Device, device)
	if len(l.AMR) == 0 {
		l.AMR = []string{"pwd"}
	}
	return a.SignIn(ctx, l)
}
