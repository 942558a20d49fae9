package password_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/password"
)

func TestChange_EndsTheOtherSessions(t *testing.T) {
	f := setup(t, password.Config{})
	p := f.register()
	other, err := f.SignIn(t.Context(), address, oldPass, device)
	require.NoError(t, err)

	require.NoError(t, f.change(p, oldPass, newPass))
	assert.Equal(t, []string{p.SessionID}, f.sessions(p.UserID))
	assert.ErrorIs(t, f.login(oldPass), auth.ErrInvalidCredentials)
	assert.NoError(t, f.login(newPass))
	assert.Equal(t, []auth.Event{{Type: auth.EventPasswordChanged, UserID: p.UserID, SessionID: p.SessionID, Method: "password", Device: device}},
		f.events(auth.EventPasswordChanged))
	assert.Equal(t, []auth.Event{{Type: auth.EventSessionInvalidated, UserID: p.UserID, SessionID: other.SessionID, Reason: auth.ReasonPasswordChanged}},
		f.events(auth.EventSessionInvalidated))
}

func TestChange_RefusalChangesNothing(t *testing.T) {
	f := setup(t, password.Config{})
	p := f.register()
	require.NoError(t, f.login(oldPass))
	bare, err := f.auth.CreateUser(t.Context(), auth.User{Username: "bare"})
	require.NoError(t, err)

	assert.ErrorIs(t, f.change(p, "a wrong guess", newPass), auth.ErrInvalidCredentials)
	assert.ErrorIs(t, f.change(p, "", newPass), auth.ErrInvalidInput)
	assert.ErrorIs(t, f.change(auth.Principal{}, oldPass, newPass), auth.ErrNoToken)
	assert.ErrorIs(t, f.change(auth.Principal{UserID: bare.ID}, oldPass, newPass), auth.ErrInvalidCredentials)
	assert.ErrorIs(t, f.change(auth.Principal{UserID: "of the host"}, oldPass, newPass), auth.ErrInvalidCredentials)
	assert.Len(t, f.sessions(p.UserID), 2)
	assert.NoError(t, f.login(oldPass))
	f.disable(p.UserID)
	assert.ErrorIs(t, f.change(p, oldPass, newPass), auth.ErrAccountDisabled)
	assert.Empty(t, f.events(auth.EventPasswordChanged))
}

// atEveryCall runs a scenario for each store call in turn, until it reports that it has no nth.
func atEveryCall(t *testing.T, scenario func(f *fixture, p auth.Principal, n int) (reached bool)) {
	for n := 1; ; n++ {
		f := setup(t, password.Config{})
		if !scenario(f, f.register(), n) {
			require.Greater(t, n, 4, "the store's hooks miss the flow")
			return
		}
	}
}

func TestChange_DuringALoginLeavesItNoSession(t *testing.T) {
	atEveryCall(t, func(f *fixture, p auth.Principal, n int) bool {
		f.configure(password.Config{Passes: 2}) // so that the login rehashes too
		reached := f.store.at("", n, func() error {
			require.NoError(t, f.change(p, oldPass, newPass))
			return nil
		})
		_ = f.login(oldPass) // may have tokens, of a session that has ended
		if *reached {
			assert.Equal(t, []string{p.SessionID}, f.sessions(p.UserID), "call %d", n)
			assert.ErrorIs(t, f.login(oldPass), auth.ErrInvalidCredentials, "call %d", n)
		}
		return *reached
	})
}

func TestChange_AroundALoginLeavesItNoSession(t *testing.T) {
	atEveryCall(t, func(f *fixture, p auth.Principal, n int) bool {
		f.configure(password.Config{Passes: 2}) // the login's rehash must not fail the change
		reached := f.store.at("", n, func() error {
			_ = f.login(oldPass) // refused once the write has landed
			return nil
		})
		require.NoError(t, f.change(p, oldPass, newPass), "call %d", n)
		assert.Equal(t, []string{p.SessionID}, f.sessions(p.UserID), "call %d", n)
		return *reached
	})
}

func TestChange_OutageLeavesNoOldSessionBesideTheNewPassword(t *testing.T) {
	atEveryCall(t, func(f *fixture, p auth.Principal, n int) bool {
		require.NoError(t, f.login(oldPass))
		before, _ := f.stored()
		reached := f.store.at("", n, down)
		err := f.change(p, oldPass, newPass)
		if !*reached {
			return false
		}
		assert.ErrorIs(t, err, auth.ErrUnavailable)
		if after, _ := f.stored(); after != before {
			assert.Equal(t, []string{p.SessionID}, f.sessions(p.UserID), "call %d", n)
		}
		return true
	})
}

func TestChange_LostReplyOfTheWriteStillEndsSessions(t *testing.T) {
	f := setup(t, password.Config{})
	p := f.register()
	f.store.at("GetUser", 2, func() error {
		require.NoError(t, f.login(oldPass))
		f.store.afterWrite = down
		return nil
	})
	assert.ErrorIs(t, f.change(p, oldPass, newPass), auth.ErrUnavailable)
	assert.Equal(t, []string{p.SessionID}, f.sessions(p.UserID))
}

func TestChange_GoesOnWhenTheCallerHangsUp(t *testing.T) {
	f := setup(t, password.Config{})
	p := f.register()
	ctx, hangUp := context.WithCancel(t.Context())
	defer hangUp()
	f.store.at("DeleteSessions", 1, func() error { hangUp(); return nil })
	require.NoError(t, f.Change(ctx, p, oldPass, newPass, device))
	assert.NoError(t, f.login(newPass))
}

func TestChange_DoesNotOverwriteAPasswordSetMeanwhile(t *testing.T) {
	f := setup(t, password.Config{})
	p := f.register()
	f.store.at("UpdateUser", 1, func() error { return f.Set(t.Context(), p.UserID, "from the administrator") })
	assert.ErrorIs(t, f.change(p, oldPass, newPass), auth.ErrInvalidCredentials)
	assert.NoError(t, f.login("from the administrator"))
}

func TestSet_GivesAFirstPasswordAndEndsAllSessions(t *testing.T) {
	f := setup(t, password.Config{})
	u, err := f.auth.CreateUser(t.Context(), auth.User{Email: address})
	require.NoError(t, err)
	for _, id := range []string{u.ID, "of the host"} {
		_, err = f.auth.SignIn(t.Context(), auth.Login{UserID: id})
		require.NoError(t, err)
	}
	require.NoError(t, f.Set(t.Context(), u.ID, newPass))
	assert.Empty(t, f.sessions(u.ID))
	assert.NoError(t, f.login(newPass))

	assert.ErrorIs(t, f.Set(t.Context(), "of the host", newPass), auth.ErrNotFound)
	assert.Len(t, f.sessions("of the host"), 1)
	assert.Equal(t, []auth.Event{{Type: auth.EventPasswordChanged, UserID: u.ID, Method: "host"}}, f.events(auth.EventPasswordChanged))
}

func TestChange_NeedsTheSessionToBeLiveStill(t *testing.T) {
	f := setup(t, password.Config{})
	p := f.register()
	require.NoError(t, f.auth.RevokeAll(t.Context(), p.UserID))
	require.ErrorIs(t, f.change(p, oldPass, newPass), auth.ErrSessionEnded)
	require.NoError(t, f.login(oldPass))
}
