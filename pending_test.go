package auth_test

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
)

func challengeIn(t *testing.T, err error) string {
	t.Helper()
	require.ErrorIs(t, err, auth.ErrTwoFactorRequired)
	e, _ := errors.AsType[*auth.Error](err)
	return e.Challenge
}

func (e *env) passFactor(challenge string) (auth.Tokens, error) {
	return core.Of(e.Auth).AnswerChallenge(e.t.Context(), challenge, "otp", auth.Device{}, func(string) error { return nil })
}

func TestRevoke_CancelsCodesThatWait(t *testing.T) {
	ctx := t.Context()
	for name, revoke := range map[string]func(*env, auth.Tokens) error{
		"all":        func(e *env, own auth.Tokens) error { return e.RevokeAll(ctx, own.UserID) },
		"others":     func(e *env, own auth.Tokens) error { return e.RevokeOthers(ctx, own.UserID, own.SessionID) },
		"everywhere": func(e *env, own auth.Tokens) error { return e.SignOutEverywhere(ctx, own.AccessToken) },
	} {
		for _, id := range []string{"library", "host"} {
			e := newEnv(t)
			e.createUser(auth.User{ID: "library"})
			code, verifier := e.pendingCode(id)
			bobsCode, bobsVerifier := e.pendingCode("bob")
			require.NoError(t, revoke(e.peer(), e.signIn(id)))
			require.ErrorIs(t, e.spendCode(code, verifier), auth.ErrInvalidCode, "%s, %s", name, id)
			require.NoError(t, e.spendCode(bobsCode, bobsVerifier))
			require.NoError(t, e.spendCode(e.pendingCode(id)), "a later code, at the same time by the clock")
		}
	}
}

func TestRevokeAll_RacingAnExchangeLeavesNoSession(t *testing.T) {
	var code, verifier string
	setUp := func() *env {
		e := newEnv(t)
		code, verifier = e.pendingCode("42")
		return e
	}
	exchange := func(e *env) { require.NotErrorIs(t, e.spendCode(code, verifier), auth.ErrUnavailable) }
	revoke := func(e *env) { require.NoError(t, e.RevokeAll(t.Context(), "42")) }
	check := func(e *env) { assert.Empty(t, e.sessionsOf("42")) }
	interleave(t, setUp, exchange, revoke, check)
	interleave(t, setUp, revoke, exchange, check)
}

func TestRevokeAll_RacingAnExchangeLeavesNoChallenge(t *testing.T) {
	var code, verifier, challenge string
	interleave(t, func() *env {
		e := newEnv(t)
		require.NoError(t, e.enrolFactor(e.createUser(auth.User{ID: "ann"}).ID))
		code, verifier = e.pendingCode("ann")
		return e
	}, func(e *env) {
		refusal, _ := errors.AsType[*auth.Error](e.spendCode(code, verifier))
		challenge = refusal.Challenge
	}, func(e *env) {
		require.NoError(t, e.RevokeAll(t.Context(), "ann"))
	}, func(e *env) {
		_, err := e.passFactor(challenge)
		assert.ErrorIs(t, err, auth.ErrInvalidCode)
	})
}

func TestExchange_LateCodeLeavesItsChallengeTheFullTime(t *testing.T) {
	e := newEnv(t)
	require.NoError(t, e.enrolFactor(e.createUser(auth.User{ID: "ann"}).ID))
	code, verifier := e.pendingCode("ann")
	e.clock.Advance(5*time.Minute - time.Second)
	challenge := challengeIn(t, e.spendCode(code, verifier))
	e.clock.Advance(10*time.Minute - time.Second)
	require.NoError(t, e.mem.SweepSessions(t.Context(), e.clock.Now()))
	_, err := e.passFactor(challenge)
	require.NoError(t, err)
}
