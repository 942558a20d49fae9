// Package hook runs the host's hooks for the packages that have no Auth.
package hook

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"runtime/debug"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
)

// Call runs a hook, which may be nil. A panic becomes a plain error, and so an
// outage: outside net/http, nothing else would stop it.
func Call[T any](ctx context.Context, hook func(context.Context, T) error, v T) (err error) {
	if hook == nil {
		return nil
	}
	defer func() {
		if p := recover(); p != nil {
			slog.ErrorContext(ctx, "auth: a hook panicked", "panic", fmt.Sprint(p), "stack", string(debug.Stack()))
			err = errors.New("a hook panicked")
		}
	}()
	return hook(ctx, v)
}

// Check is Call that keeps a refusal, and makes an outage of any other error.
func Check[T any](ctx context.Context, hook func(context.Context, T) error, v T) error {
	err := Call(ctx, hook, v)
	if e, ok := errors.AsType[*auth.Error](err); err == nil || ok && e.Status == http.StatusForbidden {
		return err
	}
	return core.ExplainOutage(err, "The sign-in could not be checked. Try again shortly.")
}
