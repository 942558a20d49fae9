package auth_test

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/faultstore"
	"github.com/auth/auth/internal/inside"
)

const factorSecret = "the factor's secret"

func (e *env) enrolFactor(userID string) error {
	c := core.Of(e.Auth)
	_, err := c.EditAccount(e.t.Context(), userID, func(_ *auth.User, v *inside.Vault) error {
		v.Credentials = append(v.Credentials, inside.Credential{Kind: inside.KindTOTP, Guards: true})
		return c.Seal(userID, v.Find(inside.KindTOTP, ""), factorSecret)
	})
	return err
}

func (s *site) challengeOfAnn() string {
	s.t.Helper()
	r := visitorAt("192.0.2.1").login(s, "ann", sitePassword).is(s.t, 401, "two_factor_required")
	require.Empty(s.t, r.Result().Cookies())
	return r.field("challenge")
}

func (s *site) answer(challenge string, verdict error) (auth.Tokens, error) {
	return core.Of(s.Auth).AnswerChallenge(s.t.Context(), challenge, "otp", auth.Device{}, func(string) error { return verdict })
}

func guardedSite(t *testing.T) (*site, string) {
	s := newSite(t)
	id := s.addUser("ann")
	require.NoError(t, s.enrolFactor(id))
	return s, id
}

func TestChallenge_SurvivesAWrongCodeAndAnOutageAndWorksOnce(t *testing.T) {
	s, id := guardedSite(t)
	challenge := s.challengeOfAnn()
	_, err := s.answer(challenge, auth.ErrInvalidCode)
	require.ErrorIs(t, err, auth.ErrInvalidCode)
	require.Empty(t, s.sessionsOf(id))
	s.store.Before(faultstore.Fail("CreateSession"))
	_, err = s.answer(challenge, nil)
	require.ErrorIs(t, err, auth.ErrUnavailable)
	require.Len(t, s.events(auth.EventLoginFailed), 1)

	var winner auth.Tokens
	s.store.Before(faultstore.Once("TakeTicket", func() (err error) {
		winner, err = s.answer(challenge, nil)
		return err
	}))
	_, err = s.answer(challenge, nil)
	require.ErrorIs(t, err, auth.ErrInvalidCode)
	require.Equal(t, []string{"pwd", "otp", "mfa"}, s.principal(winner).AMR)
}

func TestChallenge_GoesVoid(t *testing.T) {
	for name, change := range map[string]func(s *site, id string) error{
		"expiry":       func(s *site, _ string) error { s.clock.Advance(10 * time.Minute); return nil },
		"new password": func(s *site, id string) error { return s.passwords.Set(t.Context(), id, "a new passphrase") },
		"revocation":   func(s *site, id string) error { return s.RevokeAll(t.Context(), id) },
		"deletion":     func(s *site, id string) error { return s.DeleteUser(t.Context(), id) },
	} {
		s, id := guardedSite(t)
		challenge := s.challengeOfAnn()
		require.NoError(t, change(s, id))
		_, err := s.answer(challenge, errors.New("the factor must not be spent"))
		require.ErrorIs(t, err, auth.ErrInvalidCode, name)
	}
}

func TestChallenge_FactorEnrolledDuringASignInIsAskedFor(t *testing.T) {
	s := newSite(t)
	id := s.addUser("ann")
	s.store.Before(faultstore.Once("CreateSession", func() error { return s.enrolFactor(id) }))
	challenge := s.challengeOfAnn()
	sessions, err := s.Sessions(t.Context(), id)
	require.NoError(t, err)
	require.Empty(t, sessions)
	_, err = s.answer(challenge, nil)
	require.NoError(t, err)
}

func TestSignIn_HostMustVouchForTheSecondFactor(t *testing.T) {
	s, id := guardedSite(t)
	_, err := s.SignIn(t.Context(), auth.Login{UserID: id})
	require.ErrorIs(t, err, auth.ErrTwoFactorRequired)
	_, err = s.SignIn(t.Context(), auth.Login{UserID: id, AMR: []string{"mfa"}})
	require.NoError(t, err)
	_, err = s.SignIn(t.Context(), auth.Login{UserID: id, AMR: []string{"two words"}})
	require.ErrorIs(t, err, auth.ErrInvalidInput)
}

func TestRecentLogin_ARefreshIsNoSignIn(t *testing.T) {
	s := newSite(t)
	v, _ := s.browserOfAnn()
	const change = `{"currentPassword":"a long passphrase","password":"a new passphrase"}`
	s.clock.Advance(10*time.Minute + time.Second)
	v.call(s, "POST /auth/refresh", "").is(t, 200, "")
	for _, route := range []string{"POST /auth/password/change", "DELETE /auth/me", "POST /auth/identities", "DELETE /auth/identities/one"} {
		v.call(s, route, change).is(t, 403, "recent_login_required")
	}
	v.login(s, "ann", sitePassword).is(t, 200, "")
	s.clock.Advance(9 * time.Minute)
	v.call(s, "POST /auth/password/change", change).is(t, 200, "")
	v.call(s, "DELETE /auth/me", "").is(t, 204, "")
}

func TestRequireVerifiedEmail_HoldsAtTheGate(t *testing.T) {
	s, v := newSite(t, func(c *auth.Config) { c.RequireVerifiedEmail = true }), visitorAt("192.0.2.1")
	id := s.addUser("ann")
	v.miss(s, "ann", 1) // only the right password learns of it
	_, err := s.passwords.SignIn(t.Context(), "ann", sitePassword, auth.Device{})
	require.ErrorIs(t, err, auth.ErrEmailNotVerified)
	_, err = s.SignIn(t.Context(), auth.Login{UserID: id})
	require.ErrorIs(t, err, auth.ErrEmailNotVerified)
	_, err = s.SignInIdentity(t.Context(), auth.Identity{Provider: "one", Subject: "1", Email: "bob@example.com"}, auth.Device{})
	require.ErrorIs(t, err, auth.ErrEmailNotVerified)
	require.Zero(t, s.store.Calls("CreateSession"))

	_, err = s.UpdateUser(t.Context(), id, func(u *auth.User) error { u.EmailVerified = true; return nil })
	require.NoError(t, err)
	v.login(s, "ann", sitePassword).is(t, 200, "")
}
