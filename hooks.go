package auth

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"runtime/debug"
	"time"

	"github.com/auth/auth/internal/inside"
)

// applyHook works out the session's claims afresh and checks them.
func (a *Auth) applyHook(ctx context.Context, s *session) error {
	base, err := s.baseClaims().encode()
	if err != nil {
		return err
	}
	if a.hook == nil || s.data.Grant.Party == inside.PartyClient {
		s.data.Hooked = nil
		return nil
	}
	c := s.baseClaims().clone()
	if err := a.callHook(ctx, "Config.ClaimsHook", func(ctx context.Context) error { return a.hook(ctx, s.public(), &c) }); err != nil {
		return err
	}
	hooked, err := c.encode()
	if err != nil {
		return err
	}
	s.data.Hooked = nil
	if string(hooked) != string(base) {
		c = c.clone()
		s.data.Hooked = &c
	}
	return nil
}

// hookTimeout is well within the retry window of a refresh.
const hookTimeout = 10 * time.Second

// callHook runs one of the host's hooks. It keeps a refusal, and makes an outage of
// any other error and of a panic: a refresh has spent its token by then, and must
// live to note that the successor was not sent.
func (a *Auth) callHook(ctx context.Context, name string, hook func(context.Context) error) (err error) {
	ctx, cancel := context.WithTimeout(ctx, hookTimeout)
	defer cancel()
	defer func() {
		if v := recover(); v != nil {
			a.log.ErrorContext(ctx, "auth: "+name+" panicked", "panic", fmt.Sprint(v), "stack", string(debug.Stack()))
			err = outage(errors.New(name + " panicked"))
		}
	}()
	switch err := hook(ctx); {
	case refused(err):
		return because(err, err)
	case err != nil:
		return outage(err)
	}
	return nil
}

func refused(err error) bool { return err != nil && asError(err).Status == http.StatusForbidden }
