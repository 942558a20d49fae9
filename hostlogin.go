package auth

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/auth/auth/internal/inside"
)

// TrySignIn is [Auth.SignIn] behind the host's own check of a password, within the
// [Limits] on wrong ones. The name is what the person typed to say who they are.
//
// Check returns whom to sign in, or [ErrInvalidCredentials] for a wrong password and for
// an unknown name alike. It may also refuse or fail as [Config.ClaimsHook] does. The
// login's Method is "password", its AMR "pwd" and its Device this one, unless it has others.
//
// A check that passes is run a second time, so it must spend nothing. An old password
// then keeps no session if the host stores the new one and then calls [Auth.RevokeAll]
// or [Auth.RevokeOthers].
func (a *Auth) TrySignIn(ctx context.Context, name string, device Device, check func(context.Context) (Login, error)) (Tokens, error) {
	const method = "password"
	var l Login
	ask := func() error {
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
	}
	var p pendingLogin
	err := a.guess(ctx, inside.Target{Name: name}, device, ask)
	if err == nil {
		// Only now is the user known. A change of password either shows in the second
		// check, or its revocation comes later and takes the hold or the session.
		p.Login.UserID = l.UserID
		if err = a.hold(ctx, &p, time.Minute); err == nil {
			err = ask()
		}
		if err == nil && l.UserID != p.Login.UserID {
			err = ErrInvalidCredentials
		}
	}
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
	p.Login = l
	return a.gate(ctx, p)
}
