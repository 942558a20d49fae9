package auth_test

import (
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/faultstore"
)

func (e *env) pendingCode(userID string) (code, verifier string) {
	e.t.Helper()
	verifier = auth.NewPKCEVerifier()
	code, err := e.IssueCode(e.t.Context(), auth.Login{UserID: userID, Method: "sso"}, auth.PKCEChallenge(verifier))
	require.NoError(e.t, err)
	return code, verifier
}

func (e *env) spendCode(code, verifier string) error {
	_, err := e.Exchange(e.t.Context(), code, verifier, auth.Device{IP: "192.0.2.1"})
	return err
}

func TestExchange_WorksOnceUnderARace(t *testing.T) {
	e := newEnv(t)
	processes := []*env{e, e.peer()}
	code, verifier := e.pendingCode("ann")
	var won atomic.Int32
	allAtOnce(20, func(i int) {
		if err := processes[i%2].spendCode(code, verifier); err == nil {
			won.Add(1)
		} else {
			assert.ErrorIs(t, err, auth.ErrInvalidCode)
		}
	})
	assert.EqualValues(t, 1, won.Load())
	list := e.sessionsOf("ann")
	require.Len(t, list, 1)
	assert.Equal(t, "sso", list[0].Method)
	assert.Equal(t, "192.0.2.1", list[0].Device.IP)
}

func TestExchange_WrongVerifierDoesNotSpendTheCode(t *testing.T) {
	e := newEnv(t)
	code, verifier := e.pendingCode("ann")
	for _, wrong := range []string{"", auth.NewPKCEVerifier(), auth.PKCEChallenge(verifier)} {
		require.ErrorIs(t, e.spendCode(code, wrong), auth.ErrInvalidCode)
	}
	require.ErrorIs(t, e.spendCode("", verifier), auth.ErrInvalidCode)
	require.NoError(t, e.spendCode(code+"\n", " "+verifier))
}

func TestExchange_RefusesWeakChallengesAndVerifiers(t *testing.T) {
	e, l := newEnv(t), auth.Login{UserID: "ann"}
	good := auth.PKCEChallenge("short")
	for _, challenge := range []string{"", good[1:], good + "=", "+" + good[1:], strings.Repeat("A", 42) + "\n"} {
		_, err := e.IssueCode(t.Context(), l, challenge)
		require.ErrorIs(t, err, auth.ErrInvalidInput)
	}
	code, err := e.IssueCode(t.Context(), l, good)
	require.NoError(t, err)
	require.ErrorIs(t, e.spendCode(code, "short"), auth.ErrInvalidCode)
}

func TestExchange_OutageKeepsTheCodeUntilItExpires(t *testing.T) {
	for pause, want := range map[time.Duration]error{time.Minute - time.Millisecond: nil, time.Minute: auth.ErrInvalidCode} {
		e := newEnv(t)
		code, verifier := e.pendingCode("ann")
		e.clock.Advance(4 * time.Minute)
		for _, method := range []string{"TakeTicket", "GetUser", "CreateSession"} {
			e.store.Before(faultstore.Fail(method))
			requireOutage(t, e.spendCode(code, verifier))
		}
		e.store.Before(nil)
		e.clock.Advance(pause)
		require.ErrorIs(t, e.spendCode(code, verifier), want)
	}
}

func TestExchange_CodeDiesWithItsAccount(t *testing.T) {
	e := newEnv(t)
	e.createUser(auth.User{ID: "ann"})
	code1, verifier1 := e.pendingCode("ann")
	code2, verifier2 := e.pendingCode("ann")
	code3, verifier3 := e.pendingCode("ann")
	require.NoError(t, disableUser(e, "ann"))
	require.ErrorIs(t, e.spendCode(code1, verifier1), auth.ErrAccountDisabled)
	require.NoError(t, e.DeleteUser(t.Context(), "ann"))
	require.ErrorIs(t, e.spendCode(code2, verifier2), auth.ErrInvalidCode)
	e.createUser(auth.User{ID: "ann"})
	require.ErrorIs(t, e.spendCode(code3, verifier3), auth.ErrInvalidCode)
}
