package secret_test

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth/internal/secret"
)

// A box opens only whole, unchanged and in its place.
func FuzzSealedBox(f *testing.F) {
	old, err := secret.NewRing("Config", bytes.Repeat([]byte("o"), 32), nil)
	require.NoError(f, err)
	ring, err := secret.NewRing("Config", bytes.Repeat([]byte("n"), 32), [][]byte{bytes.Repeat([]byte("o"), 32)})
	require.NoError(f, err)
	f.Add("", "", []byte{}, uint(0), byte(0))
	for _, at := range []uint{0, 1, 24, 25, 60} { // the version, the nonce, the text and the tag
		f.Add("totp ann", "totp bob", append([]byte{1}, make([]byte, 24)...), at, byte(3))
	}
	f.Fuzz(func(t *testing.T, place, elsewhere string, data []byte, at uint, flip byte) {
		refuses := func(place string, box []byte) {
			plain, _, err := ring.Open(place, box)
			require.ErrorIs(t, err, secret.ErrSealed)
			require.Empty(t, plain)
		}
		refuses(place, data)
		for _, sealer := range []*secret.Ring{ring, old} {
			box, err := sealer.Seal(place, data)
			require.NoError(t, err)
			plain, stale, err := ring.Open(place, box)
			require.NoError(t, err)
			require.Equal(t, string(data), string(plain))
			require.Equal(t, sealer == old, stale)

			if elsewhere != place {
				refuses(elsewhere, box)
			}
			at := at % uint(len(box))
			refuses(place, box[:at])
			refuses(place, append(bytes.Clone(box), flip))
			box[at] ^= max(flip, 1)
			refuses(place, box)
		}
	})
}
