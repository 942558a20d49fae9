package formats_test

import (
	"fmt"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/password"
	"github.com/auth/auth/totp"
)

// Each of these uses up an allowance, which an upgrade must not hand out again.
func limitItems() []item {
	return []item{
		{"limit-guesses", writeGuesses, useGuesses},
		{"limit-known-address", writeKnownAddress, useKnownAddress},
		{"limit-sign-ups", writeSignUps, useSignUps},
		{"limit-mails", writeMails, useMails},
		{"limit-totp", writeTOTPGuesses, useTOTPGuesses},
	}
}

var (
	guesser = auth.Device{IP: "198.51.100.1"}
	office  = auth.Device{IP: "2001:db8::1"}
)

func writeGuesses(w *world) {
	w.createUser()
	for range 2 {
		require.ErrorIs(w, errOf(w.passwords.SignIn(w.ctx, w.address, "wrong", guesser)), auth.ErrInvalidCredentials)
	}
}

func useGuesses(w *world) {
	assert.ErrorIs(w, errOf(w.passwords.SignIn(w.ctx, w.address, "wrong", guesser)), auth.ErrRateLimited)
}

func writeKnownAddress(w *world) {
	w.createUser()
	require.NoError(w, w.passwords.Set(w.ctx, w.user, passphrase))
	w.signedIn(w.passwords.SignIn(w.ctx, w.address, passphrase, office))
	for i := range 3 {
		require.ErrorIs(w, errOf(w.passwords.SignIn(w.ctx, fmt.Sprint("nobody", i), "wrong", office)), auth.ErrInvalidCredentials)
	}
}

func useKnownAddress(w *world) {
	assert.ErrorIs(w, errOf(w.passwords.SignIn(w.ctx, "stranger", "wrong", office)), auth.ErrRateLimited)
	w.signedIn(w.passwords.SignIn(w.ctx, w.address, passphrase, office))
}

func writeSignUps(w *world) {
	must(w.passwords.Register(w.ctx, password.Registration{Email: w.address, Password: passphrase, Device: guesser}))(w)
}

func useSignUps(w *world) {
	_, err := w.passwords.Register(w.ctx, password.Registration{Email: "next." + w.address, Password: passphrase, Device: guesser})
	assert.ErrorIs(w, err, auth.ErrRateLimited)
}

func writeMails(w *world) {
	for range 2 {
		require.NoError(w, w.email.RequestReset(w.ctx, w.address, device))
	}
}

func useMails(w *world) {
	assert.ErrorIs(w, w.email.RequestReset(w.ctx, w.address, device), auth.ErrRateLimited)
}

func writeTOTPGuesses(w *world) {
	writeChallenge(w)
	for range 5 {
		require.ErrorIs(w, errOf(w.totp.Verify(w.ctx, w.held("challenge"), "wrong", device)), totp.ErrWrongCode)
	}
}

func useTOTPGuesses(w *world) {
	assert.ErrorIs(w, errOf(w.totp.Verify(w.ctx, w.challenge(), w.totpCode(), device)), auth.ErrRateLimited)
}
