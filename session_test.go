package auth_test

import (
	"bytes"
	"context"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/secret"
)

// ticketTap remembers the key of the last ticket, which a store cannot list.
type ticketTap struct {
	auth.Store
	key string
}

func (s *ticketTap) install(c *auth.Config) { s.Store, c.Store = c.Store, s }

func (s *ticketTap) CreateTicket(ctx context.Context, key string, data []byte, now, expiresAt time.Time) error {
	s.key = key
	return s.Store.CreateTicket(ctx, key, data, now, expiresAt)
}

func nextFormat(data []byte) []byte { return bytes.Replace(data, []byte(`"v":1`), []byte(`"v":2`), 1) }

func TestStoredSession_UnreadableIsAnOutageAndStays(t *testing.T) {
	for cause, spoil := range map[string]func([]byte) []byte{
		"upgrade": nextFormat, "damaged": func([]byte) []byte { return []byte("{}") },
	} {
		e, ctx := newEnv(t), t.Context()
		tokens := e.signIn("ann")
		s := e.storedSession("ann")
		require.NoError(t, e.mem.UpdateSession(ctx, "ann", s.ID, s.Version, spoil(s.Data)))
		for range 2 {
			_, err := e.Refresh(ctx, tokens.RefreshToken)
			requireOutage(t, err)
			require.ErrorContains(t, err, cause)
		}
		_, err := e.Verify(ctx, tokens.AccessToken)
		requireOutage(t, err)
		requireOutage(t, e.SetRoles(ctx, "ann", "admin"))
		assert.Equal(t, spoil(s.Data), e.storedSession("ann").Data)
		require.NoError(t, e.RevokeAll(ctx, "ann"))
		e.requireEnded(tokens)
	}
}

func TestStoredUser_NewerFormatIsAnOutageAndStays(t *testing.T) {
	e, ctx := newEnv(t), t.Context()
	e.createUser(auth.User{ID: "ann"})
	newer, err := e.mem.GetUser(ctx, "ann")
	require.NoError(t, err)
	newer.Data = nextFormat(newer.Data)
	require.NoError(t, e.mem.UpdateUser(ctx, newer))
	_, err = e.SignIn(ctx, auth.Login{UserID: "ann"})
	requireOutage(t, err)
	requireOutage(t, disableUser(e, "ann"))
	requireOutage(t, e.SetRoles(ctx, "ann"))
	got, err := e.mem.GetUser(ctx, "ann")
	require.NoError(t, err)
	assert.Equal(t, newer.Data, got.Data)
}

func TestStoredTicket_NewerFormatIsAnOutageAndStays(t *testing.T) {
	tap := &ticketTap{}
	e, ctx := newEnv(t, tap.install), t.Context()
	code, verifier := e.pendingCode("ann")
	now := e.clock.Now()
	ring, err := secret.NewRing("Config", []byte(envSecret), nil)
	require.NoError(t, err)
	box, err := e.mem.TakeTicket(ctx, tap.key, now)
	require.NoError(t, err)
	plain, _, err := ring.Open(tap.key, box)
	require.NoError(t, err)
	box, err = ring.Seal(tap.key, nextFormat(plain))
	require.NoError(t, err)
	require.NoError(t, e.mem.CreateTicket(ctx, tap.key, box, now, now.Add(time.Minute)))

	requireOutage(t, e.spendCode(code, verifier))
	got, err := e.mem.GetTicket(ctx, tap.key, now)
	require.NoError(t, err)
	assert.Equal(t, box, got)
}

func TestStoredData_HasNothingUsable(t *testing.T) {
	tap := &ticketTap{}
	e := newEnv(t, tap.install)
	first := e.signIn("ann")
	second, err := e.RefreshWithKey(t.Context(), first.RefreshToken, "the retry key")
	require.NoError(t, err)
	code, verifier := e.pendingCode("a pending user")
	box, err := e.mem.GetTicket(t.Context(), tap.key, e.clock.Now())
	require.NoError(t, err)
	s := e.storedSession("ann")
	dump := fmt.Sprintf("%s %s %s %s %s %s", s.ID, s.Data, s.SecretHash, s.RetryHash, tap.key, box)

	raw, err := base64.RawURLEncoding.DecodeString(second.RefreshToken)
	require.NoError(t, err)
	for _, usable := range []string{
		first.RefreshToken, second.RefreshToken, second.AccessToken, string(raw[9:41]), string(raw[len(raw)-32:]),
		"the retry key", code, verifier, "a pending user", envSecret,
	} {
		assert.NotContains(t, dump, usable)
		assert.NotContains(t, dump, base64.StdEncoding.EncodeToString([]byte(usable)))
	}
}

func TestSecret_RollsWithoutSigningAnybodyOut(t *testing.T) {
	old, next := newEnv(t), []byte(strings.Repeat("next", 8))
	active, idle := old.signIn("ann"), old.signIn("bob")
	code, verifier := old.pendingCode("cy")
	both := old.peer(func(c *auth.Config) { c.Secret, c.OldSecrets = next, [][]byte{c.Secret} })
	both.principal(active)
	require.NoError(t, both.spendCode(code, verifier))

	// A reply from before the change is lost, and asked for again after it.
	_, err := old.RefreshWithKey(t.Context(), active.RefreshToken, "key")
	require.NoError(t, err)
	old.clock.Advance(time.Hour)
	active, err = both.RefreshWithKey(t.Context(), active.RefreshToken, "key")
	require.NoError(t, err)

	done := old.peer(func(c *auth.Config) { c.Secret = next })
	done.principal(active)
	done.refresh(active)
	_, err = done.Refresh(t.Context(), idle.RefreshToken)
	require.ErrorIs(t, err, auth.ErrInvalidRefreshToken)
}
