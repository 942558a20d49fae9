package auth

import (
	"encoding/base64"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth/internal/secret"
)

// A content with a good MAC is read only if it is exactly what encode writes, and a
// token has no second spelling but for white space.
func FuzzRefreshTokenFormat(f *testing.F) {
	ring, err := secret.NewRing("Config", []byte(strings.Repeat("k", 32)), nil)
	require.NoError(f, err)
	long := strings.Repeat("x", 255)
	for _, token := range []refreshToken{
		{userID: "ann", sessionID: "s", generation: 1}, {userID: long, sessionID: long, clientID: long, generation: math.MaxInt64 - 1},
		{generation: 0}, {generation: -1}, {generation: math.MaxInt64},
	} {
		token.secret = make([]byte, sessionSecretBytes)
		text := token.encode(ring)
		got, err := decodeRefreshToken(ring, text)
		if token.userID != "" {
			require.NoError(f, err)
			require.Equal(f, token, got)
		}
		b, err := base64.RawURLEncoding.DecodeString(text)
		require.NoError(f, err)
		content := string(b[:len(b)-secret.MACSize])
		f.Add(content, uint(20), "B")
		f.Add(content, uint(len(text)-1), "B")
		f.Add(content+"x", uint(0), "")
		f.Add(content[:len(content)-1], uint(0), "")
		f.Add("\x02"+content[1:], uint(0), "")
	}
	f.Fuzz(func(t *testing.T, content string, at uint, splice string) {
		text := base64.RawURLEncoding.EncodeToString(append([]byte(content), ring.MAC(refreshMACUse, []byte(content))...))
		token, err := decodeRefreshToken(ring, text)
		if len(content) >= 1+8+sessionSecretBytes && content[0] != refreshFormat && len(text) <= maxRefreshBytes {
			require.ErrorIs(t, err, ErrUnavailable)
			return
		}
		if err != nil {
			require.ErrorIs(t, err, ErrInvalidRefreshToken)
			return
		}
		require.Equal(t, text, token.encode(ring))
		require.Positive(t, token.generation)
		require.Positive(t, token.generation+1)

		at %= uint(len(text))
		if changed := text[:at] + splice + text[at+1:]; strings.Join(strings.Fields(changed), "") != text {
			_, err = decodeRefreshToken(ring, changed)
			require.ErrorIs(t, err, ErrInvalidRefreshToken)
		}
	})
}
