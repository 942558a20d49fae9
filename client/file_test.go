package client_test

import (
	"context"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth/client"
)

func putStored(t *testing.T, s client.Storage, data []byte) error {
	return s.Update(t.Context(), func(_ []byte, _ error, save func([]byte) error) error { return save(data) })
}

func getStored(t *testing.T, s client.Storage) []byte {
	data, err := s.Load(t.Context())
	require.NoError(t, err)
	return data
}

func forEachStorage(t *testing.T, test func(*testing.T, client.Storage)) {
	t.Run("memory", func(t *testing.T) { test(t, client.Memory()) })
	t.Run("file", func(t *testing.T) { test(t, client.File(filepath.Join(t.TempDir(), "new", "dir", "tokens"))) })
}

func TestStorage_ConcurrentUpdatesLoseNothing(t *testing.T) {
	forEachStorage(t, func(t *testing.T, s client.Storage) {
		require.Nil(t, getStored(t, s))
		var wg sync.WaitGroup
		for range 20 {
			wg.Go(func() {
				assert.NoError(t, s.Update(t.Context(), func(stored []byte, readErr error, save func([]byte) error) error {
					assert.NoError(t, readErr)
					runtime.Gosched()
					return save(append(stored, 'x'))
				}))
			})
		}
		wg.Wait()
		require.Len(t, getStored(t, s), 20)
		require.NoError(t, putStored(t, s, nil))
		require.NoError(t, putStored(t, s, nil))
		require.Nil(t, getStored(t, s))
	})
}

func TestStorage_ContextEndsTheWaitButNotASave(t *testing.T) {
	forEachStorage(t, func(t *testing.T, s client.Storage) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		require.NoError(t, s.Update(ctx, func(_ []byte, _ error, save func([]byte) error) error {
			brief, stop := context.WithTimeout(ctx, 30*time.Millisecond)
			defer stop()
			require.ErrorIs(t, s.Update(brief, func([]byte, error, func([]byte) error) error { return nil }), context.DeadlineExceeded)
			cancel()
			require.NoError(t, save([]byte("kept")))
			require.Equal(t, "kept", string(getStored(t, s)), "Load does not wait for the lock")
			return nil
		}))
	})
}

func TestFile_IsPrivateAndRemovesWhatAKilledWriterLeft(t *testing.T) {
	path := filepath.Join(t.TempDir(), "tokens")
	require.NoError(t, os.WriteFile(path, []byte("old"), 0o644))
	require.NoError(t, os.WriteFile(path+".tmp", []byte("half"), 0o600))
	s := client.File(path)
	require.NoError(t, s.Update(t.Context(), func(_ []byte, readErr error, _ func([]byte) error) error { return readErr }))
	require.NoFileExists(t, path+".tmp")

	require.NoError(t, putStored(t, s, []byte("new")))
	info, err := os.Stat(path)
	require.NoError(t, err)
	if runtime.GOOS != "windows" {
		require.Equal(t, os.FileMode(0o600), info.Mode())
	}
}

func TestFile_LinkSharesItsTargetAndLock(t *testing.T) {
	dir := t.TempDir()
	if err := os.Symlink("real", filepath.Join(dir, "link")); err != nil {
		t.Skip("no symbolic links here:", err)
	}
	require.NoError(t, putStored(t, client.File(filepath.Join(dir, "link")), []byte("one")))
	require.Equal(t, "one", string(getStored(t, client.File(filepath.Join(dir, "real")))))
	require.FileExists(t, filepath.Join(dir, "real.lock"))
	require.NoFileExists(t, filepath.Join(dir, "link.lock"))
}

func TestFile_BadPathOrSizeIsAClearError(t *testing.T) {
	dir := t.TempDir()
	path, tooMuch := filepath.Join(dir, "tokens"), make([]byte, 1<<20+1)
	s := client.File(path)
	require.NoError(t, putStored(t, s, []byte("old")))
	require.ErrorContains(t, putStored(t, s, tooMuch), "limit is 1 MiB")
	require.Equal(t, "old", string(getStored(t, s)))

	require.NoError(t, os.WriteFile(path, tooMuch, 0o600))
	err := s.Update(t.Context(), func(_ []byte, readErr error, _ func([]byte) error) error { return readErr })
	require.ErrorContains(t, err, path+" is over 1 MiB")

	require.ErrorContains(t, putStored(t, client.File(""), nil), "path is empty")
	require.ErrorContains(t, putStored(t, client.File(filepath.Join(path, "below")), nil), "cannot make the directory")
	folder := filepath.Join(dir, "folder")
	require.NoError(t, os.Mkdir(folder, 0o700))
	require.ErrorContains(t, putStored(t, client.File(folder), nil), folder+" is not a regular file")
	require.DirExists(t, folder)
}
