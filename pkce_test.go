package auth_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/auth/auth"
)

func TestPKCE_MatchesRFC7636AppendixB(t *testing.T) {
	const verifier, challenge = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk", "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
	assert.Equal(t, challenge, auth.PKCEChallenge(verifier))
	assert.True(t, auth.VerifyPKCE(verifier, challenge))
	for _, wrong := range []string{"", verifier, challenge[:42], challenge + "="} {
		assert.False(t, auth.VerifyPKCE(verifier, wrong), wrong)
	}
}

func TestPKCE_VerifierLengthAndAlphabet(t *testing.T) {
	a := func(n int) string { return strings.Repeat("a", n) }
	for verifier, ok := range map[string]bool{
		auth.NewPKCEVerifier(): true, a(43): true, a(128): true, a(40) + "-._~Z9": true,
		"": false, a(42): false, a(129): false, a(43) + "=": false,
		a(22) + "+" + a(22): false, a(22) + " " + a(22): false, a(22) + "é" + a(22): false,
	} {
		assert.Equal(t, ok, auth.VerifyPKCE(verifier, auth.PKCEChallenge(verifier)), verifier)
	}
	first := auth.NewPKCEVerifier()
	assert.NotEqual(t, first, auth.NewPKCEVerifier())
}
