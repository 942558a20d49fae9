package authhttp_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
)

func withHook(hook authhttp.FieldsHook) func(*auth.Config, *authhttp.Config) {
	return func(_ *auth.Config, c *authhttp.Config) { c.TokenFields, c.MeFields = hook, hook }
}

func TestHooks_AddFieldsAndOverwriteNone(t *testing.T) {
	f := start(t, withHook(func(_ context.Context, p auth.Principal) (map[string]any, error) {
		return map[string]any{"room": p.Email, "accessToken": "x", "refreshtoken": "x", "roles": "x"}, nil
	}))
	registered := f.expect(201, "POST /register", "", ann)
	refreshed := f.expect(200, "POST /refresh", "", pairOf(registered).body())
	me := f.expect(200, "GET /me", pairOf(refreshed).access, "")
	for _, reply := range []map[string]any{registered.JSON, refreshed.JSON, me.JSON} {
		assert.Equal(t, "ann@example.com", reply["room"])
	}
	assert.NotContains(t, refreshed.JSON, "refreshtoken")
	assert.Equal(t, []any{}, me.JSON["roles"])
}

func TestHooks_FailureLosesNoRefresh(t *testing.T) {
	for logged, hook := range map[string]authhttp.FieldsHook{
		"has ended": func(context.Context, auth.Principal) (map[string]any, error) { return nil, auth.ErrSessionEnded },
		"panic":     func(context.Context, auth.Principal) (map[string]any, error) { panic("boom") },
		"unsupported type": func(context.Context, auth.Principal) (map[string]any, error) {
			return map[string]any{"good": 1, "bad": func() {}}, nil
		},
	} {
		f := start(t, withHook(hook))
		r := f.expect(200, "POST /refresh", "", f.register(ann).body())
		assert.NotContains(t, r.JSON, "good")
		assert.Contains(t, f.log.String(), logged)
		assert.NotContains(t, f.log.String(), pairOf(r).refresh)
		f.refused(503, "unavailable", "GET /me", pairOf(r).access, "")
		f.advance(time.Hour)
		f.expect(200, "POST /refresh", "", pairOf(r).body())
	}
}

func TestHooks_HangLosesNoRefresh(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		release := make(chan struct{})
		defer close(release)
		f := build(t, withHook(func(context.Context, auth.Principal) (map[string]any, error) {
			<-release
			return nil, nil
		}))
		w := record(f.handler, "POST", "/refresh", f.signIn(auth.Login{UserID: "42"}).body())
		assert.Equal(t, 200, w.Code)
		assert.Contains(t, w.Body.String(), "refreshToken")
	})
}
