package client

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"
)

const (
	// storageTimeout outlasts another process that holds the lock for a whole request.
	storageTimeout = requestTimeout + 15*time.Second
	// earlyPatience is how long an early refresh holds up callers whose token still works.
	earlyPatience = 2 * time.Second
)

// flight is one attempt to get a fresh session, shared by all who need it. It belongs
// to none of them, so a caller that gives up loses nothing.
type flight struct {
	rejected string // an access token that got a 401
	cancel   context.CancelFunc
	slow     chan struct{} // closed after earlyPatience
	done     chan struct{} // closed once err is set
	err      error
}

// current returns a session whose access token is worth sending, and is not rejected.
func (c *Client) current(ctx context.Context, rejected string) (*session, error) {
	for {
		c.mu.Lock()
		s, f, now := c.session, c.flight, c.now()
		usable := s != nil && s.AccessToken != rejected && s.valid(now)
		switch {
		case c.leaving > 0:
			c.mu.Unlock()
			return nil, ErrSignedOut
		case usable && s.fresh(now):
			c.mu.Unlock()
			return s, nil
		case f == nil:
			f = c.takeOff(ctx, rejected)
		}
		c.mu.Unlock()

		if err := f.wait(ctx, usable); err != nil {
			return nil, err
		}
		c.mu.Lock()
		s, left, landed, err := c.session, c.leaving > 0, c.flight != f, f.err
		c.mu.Unlock()
		switch {
		case left:
			return nil, ErrSignedOut
		case s != nil && s.AccessToken != rejected && s.valid(c.now()):
			return s, nil // also if an early refresh failed
		case !landed, errors.Is(err, errOvertaken):
		case err != nil:
			return nil, err
		case s != nil && (s.AccessToken != rejected || f.rejected == rejected):
			return s, nil // the newest there is, even if it expired on its way here
		}
	}
}

func (f *flight) wait(ctx context.Context, impatient bool) error {
	var slow chan struct{}
	if impatient {
		slow = f.slow
	}
	select {
	case <-f.done:
	case <-slow:
	case <-ctx.Done():
		return ctx.Err()
	}
	return nil
}

var errOvertaken = errors.New("client: a login or logout overtook the refresh")

// takeOff starts a flight. The caller holds c.mu.
func (c *Client) takeOff(ctx context.Context, rejected string) *flight {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), storageTimeout+requestTimeout)
	f := &flight{rejected: rejected, cancel: cancel, slow: make(chan struct{}), done: make(chan struct{})}
	c.flight = f
	go func() {
		defer time.AfterFunc(earlyPatience, func() { close(f.slow) }).Stop()
		err := c.fly(ctx, f)
		c.ifCurrent(f, func() { c.land(err) })
	}()
	return f
}

// land ends the flight, if there is one. The caller holds c.mu.
func (c *Client) land(err error) {
	if f := c.flight; f != nil {
		c.flight, f.err = nil, err
		f.cancel()
		close(f.done)
	}
}

// ifCurrent runs do under c.mu, unless a login or logout has overtaken f.
func (c *Client) ifCurrent(f *flight, do func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.flight == f {
		do()
	}
}

func (c *Client) fly(ctx context.Context, f *flight) error {
	// Look without the lock first: mostly there is nothing to write.
	stored, readErr := c.config.Storage.Load(ctx)
	if due, err := c.adopt(f, stored, readErr); due == nil {
		return err
	}
	var held error
	c.ifCurrent(f, func() {
		if c.backoff.holds(c.now()) {
			held = c.backoff.err
		}
	})
	if held != nil {
		return held
	}
	err := c.config.Storage.Update(ctx, func(stored []byte, readErr error, save func([]byte) error) error {
		due, err := c.adopt(f, stored, readErr)
		if due == nil {
			return err
		}
		return c.refresh(ctx, f, *due, save)
	})
	if err != nil && !errors.Is(err, ErrSignedOut) {
		c.ifCurrent(f, func() { c.backoff.fail(c.now(), err) })
	}
	return err
}

// adopt takes over what is stored, since another process may have changed it. It
// returns the session only if that needs a refresh.
func (c *Client) adopt(f *flight, stored []byte, readErr error) (due *session, err error) {
	s, err := c.decode(stored, readErr)
	c.ifCurrent(f, func() {
		if err == nil && s.ID == c.ended {
			err = ErrSignedOut
		}
		if errors.Is(err, ErrSignedOut) {
			c.end()
		}
		if err != nil {
			return
		}
		if c.session != nil && c.session.AccessToken != s.AccessToken {
			c.backoff = backoff{}
		}
		c.session = s
		if s.AccessToken == f.rejected || !s.fresh(c.now()) {
			due = s
		}
	})
	return due, err
}

// refresh runs under the storage's lock. Wherever it stops, what is stored still
// works: the old token with its retry key, or the new pair.
func (c *Client) refresh(ctx context.Context, f *flight, s session, save func([]byte) error) error {
	signOut := func(why error) error {
		_ = save(nil) // if this fails, the next process hears the same refusal
		c.ifCurrent(f, c.end)
		return fmt.Errorf("%w (%w)", ErrSignedOut, why)
	}
	if s.RefreshToken == "" {
		return signOut(errors.New("the access token no longer works, and the server gave no refresh token"))
	}
	if s.RetryKey == "" {
		s.RetryKey = rand.Text()
		if err := s.saveWith(save); err != nil {
			return err
		}
	}
	in := call{path: "/refresh", body: map[string]string{"refreshToken": s.RefreshToken}, retryKey: s.RetryKey}
	if s.ClientID != "" {
		in.path = "/token"
		in.body = url.Values{"grant_type": {"refresh_token"}, "client_id": {s.ClientID}, "refresh_token": {s.RefreshToken}}
	}
	next, err := c.obtain(ctx, in, s)
	if final(err) {
		return signOut(err)
	}
	if err != nil {
		return err
	}
	// A logout that overtook this flight is waiting for the lock, and clears this too.
	if err := next.saveWith(save); err != nil {
		return err
	}
	c.ifCurrent(f, func() {
		c.session, c.backoff = next, backoff{}
		c.callbacks.run(c.config.OnRefreshed)
	})
	return nil
}

// final reports whether the server itself said that a refresh token is dead.
func final(err error) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && (e.Status == http.StatusUnauthorized && e.Code == "invalid_refresh_token" ||
		e.Status == http.StatusBadRequest && e.Code == "invalid_grant")
}
