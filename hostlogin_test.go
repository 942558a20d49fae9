package auth_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/memstore"
)

func (e *env) try(name, ip string, verdict error) (auth.Tokens, error) {
	return e.TrySignIn(context.Background(), name, auth.Device{IP: ip}, func(context.Context) (auth.Login, error) {
		return auth.Login{UserID: "id of " + name}, verdict
	})
}

func TestTrySignIn_SignsInOnlyWhomTheCheckAccepts(t *testing.T) {
	e := newEnv(t)
	for verdict, want := range map[error]error{
		fmt.Errorf("no row: %w", auth.ErrInvalidCredentials): auth.ErrInvalidCredentials,
		auth.ErrForbidden:    auth.ErrForbidden,
		errors.New("broken"): auth.ErrUnavailable,
		auth.ErrNotFound:     auth.ErrUnavailable,
	} {
		_, err := e.try("ann", "192.0.2.1", verdict)
		assert.ErrorIs(t, err, want)
	}
	_, err := e.TrySignIn(t.Context(), "ann", auth.Device{}, func(context.Context) (auth.Login, error) { panic("a bug") })
	requireOutage(t, err)
	assert.Len(t, e.events(auth.EventLoginFailed), 2)

	tokens, err := e.try("ann", "192.0.2.1", nil)
	require.NoError(t, err)
	sessions, err := e.Sessions(t.Context(), tokens.UserID)
	require.NoError(t, err)
	require.Len(t, sessions, 1)
	s := sessions[0]
	assert.Equal(t, []any{"id of ann", "password", []string{"pwd"}, "192.0.2.1"}, []any{s.UserID, s.Method, s.AMR, s.Device.IP})
}

func TestTrySignIn_LimitsGuessesForEachName(t *testing.T) {
	e := newEnv(t, withLimits(auth.Limits{Guesses: 2}))
	for _, name := range []string{"Ann Lee", " ann lee"} {
		_, err := e.try(name, "192.0.2.1", auth.ErrInvalidCredentials)
		require.ErrorIs(t, err, auth.ErrInvalidCredentials)
	}
	_, err := e.try("ann lee", "192.0.2.1", nil)
	require.ErrorIs(t, err, auth.ErrRateLimited)
	_, err = e.try("bob lee", "192.0.2.1", nil)
	require.NoError(t, err, "another name")
	_, err = e.try("ann lee", "192.0.2.2", nil)
	require.NoError(t, err, "the owner, elsewhere")
}

func TestTrySignIn_OwnAccountBuysNoGuessesAtOthers(t *testing.T) {
	e := newEnv(t, withLimits(auth.Limits{GuessesPerIP: 1}))
	_, err := e.try("mallory", "192.0.2.1", nil)
	require.NoError(t, err)
	_, err = e.try("ann", "192.0.2.1", auth.ErrInvalidCredentials)
	require.ErrorIs(t, err, auth.ErrInvalidCredentials)
	_, err = e.try("bob", "192.0.2.1", auth.ErrInvalidCredentials)
	require.ErrorIs(t, err, auth.ErrRateLimited)
	_, err = e.try("mallory", "192.0.2.1", nil)
	require.NoError(t, err)
}

func TestSignIn_RefusesIDsThatNameTheLibrarysOwnRecords(t *testing.T) {
	e := newEnv(t)
	for _, id := range []string{"client:api", "consent:x", "hold:x"} {
		_, err := e.SignIn(t.Context(), auth.Login{UserID: id})
		assert.ErrorIs(t, err, auth.ErrInvalidInput, id)
		_, err = e.CreateUser(t.Context(), auth.User{ID: id})
		assert.ErrorIs(t, err, auth.ErrInvalidInput, id)
	}
}

func TestReloadClaims_RunsTheHookForLiveSessions(t *testing.T) {
	role := "member"
	e := newEnv(t, func(c *auth.Config) {
		c.ClaimsHook = func(_ context.Context, _ auth.Session, c *auth.Claims) error {
			if c.Roles = []string{role}; role == "banned" {
				return auth.ErrForbidden
			}
			return nil
		}
	})
	tokens := e.signIn("42")
	require.Equal(t, []string{"member"}, e.principal(tokens).Roles)
	role = "admin"
	require.NoError(t, e.ReloadClaims(t.Context(), "42"))
	require.Equal(t, []string{"admin"}, e.principal(tokens).Roles)
	role = "banned"
	require.NoError(t, e.ReloadClaims(t.Context(), "42"))
	e.requireEnded(tokens)
}

func TestNew_RefusesAStoreThatIsANilPointer(t *testing.T) {
	var none *memstore.Store
	some := memstore.New()
	for _, store := range []auth.Store{none, auth.Stores{UserStore: none, SessionStore: some, TicketStore: some, ChangeStore: some}} {
		_, err := auth.New(auth.Config{BaseURL: envBaseURL, Secret: []byte("0123456789abcdefghijklmnopqrstuvwxyzABCD"), Store: store})
		assert.ErrorContains(t, err, "Config.Store")
	}
}

func TestTrySignIn_RacingAChangeOfPasswordLeavesNoSession(t *testing.T) {
	for _, during := range []int{1, 2} {
		e := newEnv(t)
		password, checks := "old", 0
		_, err := e.TrySignIn(t.Context(), "ann", auth.Device{}, func(ctx context.Context) (auth.Login, error) {
			read := password
			if checks++; checks == during { // while the hash is compared
				password = "new"
				require.NoError(t, e.RevokeAll(ctx, "42"))
			}
			if read != "old" {
				return auth.Login{}, auth.ErrInvalidCredentials
			}
			return auth.Login{UserID: "42"}, nil
		})
		assert.ErrorIs(t, err, auth.ErrInvalidCredentials, "check %d", during)
		assert.Empty(t, e.sessionsOf("42"))
	}
}

// Only the first user's revocation would reach the sign-in that is under way.
func TestTrySignIn_NameThatChangesHandsMeanwhileSignsNobodyIn(t *testing.T) {
	e := newEnv(t)
	owner := "42"
	_, err := e.TrySignIn(t.Context(), "ann", auth.Device{}, func(context.Context) (auth.Login, error) {
		l := auth.Login{UserID: owner}
		owner = "43"
		return l, nil
	})
	assert.ErrorIs(t, err, auth.ErrInvalidCredentials)
	assert.Empty(t, e.sessionsOf("42"))
	assert.Empty(t, e.sessionsOf("43"))
}

func TestTrySignIn_LookalikeAccountBuysNoGuesses(t *testing.T) {
	e := newEnv(t, withLimits(auth.Limits{GuessesPerIP: 1}))
	_, err := e.try("\uff41nn", "192.0.2.1", nil) // a wide a
	require.NoError(t, err)
	_, err = e.try("ann", "192.0.2.1", auth.ErrInvalidCredentials)
	require.ErrorIs(t, err, auth.ErrInvalidCredentials)
	_, err = e.try("ann", "192.0.2.1", auth.ErrInvalidCredentials)
	require.ErrorIs(t, err, auth.ErrRateLimited)
}
