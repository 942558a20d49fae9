package keyring

import (
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"
)

// The pattern is the file's first line. Only an unchanged file opens.
func FuzzEnvelope(f *testing.F) {
	k, err := newKey("KEY234", make([]byte, keyBytes))
	require.NoError(f, err)
	for at, file := range []string{
		"", `{"version":1}`, "auth-keyring 1 KEY234\n", "auth-keyring 1 KEY234\n0123456789abcdef0123456789ab", "auth-keyring 2 KEY234\nx", "auth-keyring 1 \nx",
		"auth-keyring 1 KEY234", "auth-keyring 1 A -w B\nx", "auth-keyring 1 KEY234\r\nx", "auth-keyring 1 " + idAlphabet + idAlphabet + "A\nx",
	} {
		f.Add(file, uint(at*5), byte(1))
	}
	form := regexp.MustCompile(`^auth-keyring 1 ([A-Z2-7]{1,64})\n`)
	open := func(file []byte) ([]byte, error) {
		id, body, err := parseEnvelope(file)
		if err != nil {
			return nil, err
		}
		return (&key{id: id, aead: k.aead}).open(body)
	}
	f.Fuzz(func(t *testing.T, data string, at uint, flip byte) {
		id, body, err := parseEnvelope([]byte(data))
		if m := form.FindStringSubmatch(data); m == nil {
			require.Error(t, err)
		} else {
			require.NoError(t, err)
			require.Equal(t, []string{m[1], data[len(m[0]):]}, []string{id, string(body)})
		}

		file := k.seal([]byte(data))
		plain, err := open(file)
		require.NoError(t, err)
		require.Equal(t, data, string(plain))
		at %= uint(len(file))
		_, err = open(file[:at])
		require.Error(t, err)
		file[at] ^= max(flip, 1)
		_, err = open(file)
		require.Error(t, err)
	})
}
