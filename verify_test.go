package auth_test

import (
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
)

func verifyError(e *env, tokens auth.Tokens) error {
	_, err := e.Verify(e.t.Context(), tokens.AccessToken)
	return err
}

func TestVerify_CachedTokenKeepsItsTimes(t *testing.T) {
	e := newEnv(t)
	start := e.clock.Now()
	token := signSpec(t, e.Issuer(), auth.TokenSpec{UserID: "42", SessionID: e.signIn("42").SessionID, NotBefore: start})
	for after, want := range map[time.Duration]error{
		17*time.Minute - 1: nil, 17 * time.Minute: auth.ErrTokenExpired, -2 * time.Minute: nil, -2*time.Minute - 1: auth.ErrInvalidToken,
	} {
		e.clock.Set(start)
		_, err := e.Verify(t.Context(), token)
		require.NoError(t, err)
		e.clock.Advance(after)
		_, err = e.Verify(t.Context(), token)
		assert.ErrorIs(t, err, want, after)
	}
}

func TestVerify_TokenNeedsItsOwnUsersSession(t *testing.T) {
	e := newEnv(t)
	tokens := e.signIn("42")
	e.principal(tokens)
	for _, c := range []struct {
		spec auth.TokenSpec
		want error
	}{
		{auth.TokenSpec{UserID: "42"}, auth.ErrInvalidToken},
		{auth.TokenSpec{UserID: "42", ExpiresAt: time.Unix(1000, 0)}, auth.ErrInvalidToken},
		{auth.TokenSpec{UserID: "7", SessionID: tokens.SessionID}, auth.ErrSessionEnded},
	} {
		_, err := e.Verify(t.Context(), signSpec(t, e.Issuer(), c.spec))
		assert.ErrorIs(t, err, c.want)
	}
	_, err := e.Verify(t.Context(), tokens.RefreshToken)
	assert.ErrorIs(t, err, auth.ErrInvalidToken)
	_, err = e.Verify(t.Context(), tokens.AccessToken, "read")
	assert.ErrorIs(t, err, auth.ErrInsufficientScope)
}

func TestVerify_CachedSessionStillExpires(t *testing.T) {
	e := newEnv(t, func(c *auth.Config) { c.AccessTTL, c.IdleTTL = 10*time.Second, 30*time.Second })
	tokens := e.signIn("42")
	e.principal(tokens)
	e.clock.Advance(30 * time.Second)
	assert.ErrorIs(t, verifyError(e, tokens), auth.ErrSessionEnded)
}

func TestCaches_StayUnderCacheBytes(t *testing.T) {
	heap := func() int {
		var m runtime.MemStats
		runtime.GC()
		runtime.GC() // the second empties the pools
		runtime.ReadMemStats(&m)
		return int(m.HeapAlloc)
	}
	const limit = 1 << 20
	for name, c := range map[string]struct {
		sessions int
		claims   auth.Claims
	}{
		"no claims":   {3000, auth.Claims{}},
		"large claim": {200, auth.Claims{Extra: auth.Extra{"acl": strings.Repeat("x", 8200)}}},
		"many roles":  {100, auth.Claims{Roles: strings.Fields(strings.Repeat("a-group ", 500))}},
	} {
		t.Run(name, func(t *testing.T) {
			e := newEnv(t, func(c *auth.Config) {
				c.Keys, c.CacheBytes, c.RevocationBound = []auth.Key{sharedKey()}, limit, time.Minute
			})
			all := make([]auth.Tokens, c.sessions)
			for i := range all {
				var err error
				all[i], err = e.SignIn(t.Context(), auth.Login{UserID: strconv.Itoa(i), Claims: c.claims, Scopes: []string{"read"}})
				require.NoError(t, err)
			}
			e.events()
			before := heap()
			reader := e.peer()
			for _, tokens := range all {
				reader.principal(tokens)
			}
			used := heap() - before
			assert.Less(t, used, limit)
			assert.Greater(t, used, limit/2)

			reader.principal(all[len(all)-1])
			assert.Equal(t, len(all), reader.store.Calls("GetSession"), "the latest session is cached")
			runtime.KeepAlive(all)
		})
	}
}
