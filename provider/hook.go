package provider

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
)

// callHook runs one of the host's hooks, which may be nil. A panic becomes a plain
// error, and so an outage: outside net/http, nothing else would stop it.
func callHook[T any](ctx context.Context, hook func(context.Context, T) error, v T) (err error) {
	if hook == nil {
		return nil
	}
	defer func() {
		if p := recover(); p != nil {
			slog.ErrorContext(ctx, "provider: a hook panicked", "panic", fmt.Sprint(p), "stack", string(debug.Stack()))
			err = errors.New("a hook panicked")
		}
	}()
	return hook(ctx, v)
}
