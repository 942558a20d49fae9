package keyring_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	system "github.com/zalando/go-keyring"

	"github.com/auth/auth/client"
	"github.com/auth/auth/client/keyring"
)

const app, tokens = "example", `{"refresh":"the-secret-token"}`

// open uses an empty mock keyring, which is global: these tests cannot run in parallel.
func open(t *testing.T) (client.Storage, string) {
	system.MockInit()
	path := filepath.Join(t.TempDir(), "tokens")
	s, err := keyring.Open(t.Context(), app, path)
	require.NoError(t, err)
	return s, path
}

func save(t *testing.T, s client.Storage, data string) error {
	return s.Update(t.Context(), func(_ []byte, _ error, save func([]byte) error) error { return save([]byte(data)) })
}

func read(t *testing.T, path string) []byte {
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	return data
}

func accountOf(file []byte) string {
	line, _, _ := strings.Cut(string(file), "\n")
	return "token-file-key-" + strings.Fields(line)[2]
}

func requireStored(t *testing.T, s client.Storage, want string) {
	t.Helper()
	got, err := s.Load(t.Context())
	require.NoError(t, err)
	require.Equal(t, want, string(got))
}

func TestKeyring_EncryptsUnderOneKeyUntilLogout(t *testing.T) {
	s, path := open(t)
	requireStored(t, s, "")
	require.NoError(t, save(t, s, tokens))
	first := read(t, path)
	require.NotContains(t, string(first), "the-secret-token")
	require.NoError(t, save(t, s, tokens))
	require.NotEqual(t, first, read(t, path), "the nonce is new")
	require.Equal(t, accountOf(first), accountOf(read(t, path)))
	requireStored(t, s, tokens)
	_, err := system.Get(app, accountOf(first))
	require.NoError(t, err)

	require.NoError(t, save(t, s, ""))
	require.NoFileExists(t, path)
	_, err = system.Get(app, accountOf(first))
	require.ErrorIs(t, err, system.ErrNotFound)
}

func TestKeyring_MovedFileStillOpens(t *testing.T) {
	s, path := open(t)
	require.NoError(t, save(t, s, tokens))
	require.NoError(t, os.Rename(path, path+"2"))
	moved, err := keyring.Open(t.Context(), app, path+"2")
	require.NoError(t, err)
	require.NoError(t, save(t, s, "another login"))
	require.NoError(t, save(t, s, ""))
	requireStored(t, moved, tokens)
}

func TestKeyring_UnavailableNamesTheAlternativeAndChangesNothing(t *testing.T) {
	s, path := open(t)
	require.NoError(t, save(t, s, tokens))
	before := read(t, path)
	system.MockInitWithError(errors.New("no session bus"))

	_, openErr := keyring.Open(t.Context(), app, path)
	_, loadErr := s.Load(t.Context())
	for _, err := range []error{openErr, loadErr, save(t, s, "newer")} {
		require.ErrorIs(t, err, keyring.ErrUnavailable)
		require.ErrorContains(t, err, "client.File")
		require.ErrorContains(t, err, "no session bus")
	}
	require.Equal(t, before, read(t, path))
}

func TestKeyring_UnreadableFileStaysUntilALogin(t *testing.T) {
	replace := func(old, with string) func([]byte) []byte {
		return func(b []byte) []byte { return bytes.Replace(b, []byte(old), []byte(with), 1) }
	}
	for name, c := range map[string]struct {
		spoil func([]byte) []byte
		want  string
	}{
		"lost key":    {func(b []byte) []byte { _ = system.Delete(app, accountOf(b)); return b }, "key is missing"},
		"short key":   {func(b []byte) []byte { _ = system.Set(app, accountOf(b), "abcd"); return b }, "key is missing"},
		"flipped bit": {func(b []byte) []byte { b[len(b)-20] ^= 1; return b }, "it is damaged"},
		"cut short":   {func(b []byte) []byte { return b[:bytes.IndexByte(b, '\n')+3] }, "it is damaged"},
		"odd key ID":  {replace(" 1 ", " 1 A-"), "it is damaged"},
		"newer":       {replace(" 1 ", " 2 "), "newer version"},
		"plain":       {func([]byte) []byte { return []byte(tokens) }, "not encrypted"},
	} {
		t.Run(name, func(t *testing.T) {
			s, path := open(t)
			require.NoError(t, save(t, s, tokens))
			spoiled := c.spoil(read(t, path))
			require.NoError(t, os.WriteFile(path, spoiled, 0o600))

			_, loadErr := s.Load(t.Context())
			updateErr := s.Update(t.Context(), func(stored []byte, readErr error, _ func([]byte) error) error {
				require.Nil(t, stored)
				return readErr
			})
			for _, err := range []error{loadErr, updateErr} {
				require.ErrorContains(t, err, c.want)
				require.ErrorContains(t, err, path)
				require.ErrorContains(t, err, "log in again")
				require.NotContains(t, err.Error(), "the-secret-token")
			}
			require.Equal(t, spoiled, read(t, path))

			require.NoError(t, save(t, s, "a new login"))
			requireStored(t, s, "a new login")
		})
	}
}
