package auth_test

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/secret"
)

// Each input is tried as a token, and as the content of one with a good MAC.
// Neither has the secret of the live session.
func FuzzRefreshToken(f *testing.F) {
	e := newEnv(f)
	live := e.signIn("ann")
	ring, err := secret.NewRing("Config", []byte(envSecret), nil)
	require.NoError(f, err)
	ids := "\x03ann\x16" + live.SessionID
	for _, generation := range []uint64{0, 1, 2, math.MaxInt64, math.MaxUint64} {
		head := string(binary.BigEndian.AppendUint64([]byte{1}, generation)) + strings.Repeat("s", 32)
		for _, tail := range []string{"", "\x00\x00", "\xff", "\x03ann", "\x03ann\x05ab", ids, ids + "x", ids + "\x00", ids + "\x03app", ids + "\x00x"} {
			f.Add(head + tail)
		}
	}
	f.Add("")
	f.Add("a.b.c")
	f.Add(live.RefreshToken[1:])
	f.Fuzz(func(t *testing.T, input string) {
		signed := base64.RawURLEncoding.EncodeToString(append([]byte(input), ring.MAC("refresh token", []byte(input))...))
		for _, token := range []string{input, signed} {
			_, err := e.Refresh(t.Context(), token)
			if token == signed && errors.Is(err, auth.ErrUnavailable) {
				require.NotEqualValues(t, 1, input[0], "only another format is an outage")
				continue
			}
			require.ErrorIs(t, err, auth.ErrInvalidRefreshToken)
		}
		s, err := e.mem.GetSession(t.Context(), "ann", live.SessionID)
		require.NoError(t, err)
		assert.EqualValues(t, 1, s.Generation)
	})
}

func TestRefreshToken_CarriesAnyUserID(t *testing.T) {
	e := newEnv(t)
	for _, id := range []string{"1", "a.b:c/{d} e", "ユーザー", strings.Repeat("x", 255)} {
		assert.Equal(t, id, e.principal(e.refresh(e.signIn(id))).UserID)
	}
}
