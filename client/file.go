package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
)

const (
	maxFileBytes = 1 << 20
	fileLockPoll = 10 * time.Millisecond
	maxFileLinks = 16
)

// File returns a Storage that keeps the tokens, unencrypted, in a file of at most 1 MiB with mode 0600.
// Windows has no such mode: there, choose a directory of the user's own, such as [os.UserConfigDir].
//
// Any number of processes may share the file. Its directory is made if missing, and also holds
// path+".lock", which stays, and path+".tmp" during a save. A symbolic link is followed.
func File(path string) Storage {
	if path == "" {
		return &fileStorage{err: errors.New("client: the token file's path is empty; choose one under os.UserConfigDir()")}
	}
	// Absolute, so that a later change of directory does not lose the login.
	abs, err := filepath.Abs(path)
	if err != nil {
		return &fileStorage{err: fmt.Errorf("client: cannot locate the token file %s; give an absolute path: %w", path, err)}
	}
	return &fileStorage{path: abs}
}

type fileStorage struct {
	path string
	err  error
}

func (s *fileStorage) Load(context.Context) ([]byte, error) {
	if s.err != nil {
		return nil, s.err
	}
	return readTokenFile(s.path)
}

func (s *fileStorage) Update(ctx context.Context, f func([]byte, error, func([]byte) error) error) error {
	if s.err != nil {
		return s.err
	}
	path := followFileLinks(s.path)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return fmt.Errorf("client: cannot make the directory of the token file %s; choose a place that you can write to: %w", path, err)
	}
	// Each Update opens the lock file anew, so the lock excludes goroutines too. The file is never
	// removed: a process that had it open would lock a file that nobody else sees.
	lock := flock.New(path+".lock", flock.SetPermissions(0o600))
	if _, err := lock.TryLockContext(ctx, fileLockPoll); err != nil {
		if ctx.Err() != nil {
			return fmt.Errorf("client: gave up waiting for %s; try again, or end the program that holds it: %w", lock.Path(), err)
		}
		return fmt.Errorf("client: cannot lock the token file %s; check the owner and permissions of its directory and lock file: %w", path, err)
	}
	defer func() { _ = lock.Unlock() }()

	// A killed writer may have left tokens here. If they cannot be removed, the next save says so.
	_ = os.Remove(tempFileOf(path))

	stored, readErr := readTokenFile(path)
	return f(stored, readErr, func(data []byte) error { return saveTokenFile(path, data) })
}

// followFileLinks gives every name of a file the same lock, and keeps a save from replacing the link.
// Unlike filepath.EvalSymlinks it also follows a link whose target is missing, as it is after a logout.
func followFileLinks(path string) string {
	for range maxFileLinks {
		target, err := os.Readlink(path)
		if err != nil {
			break
		}
		if !filepath.IsAbs(target) {
			dir, err := filepath.EvalSymlinks(filepath.Dir(path))
			if err != nil {
				break
			}
			target = filepath.Join(dir, target)
		}
		path = target
	}
	return path
}

func readTokenFile(path string) ([]byte, error) {
	if err := checkRegularFile(path); err != nil {
		return nil, err
	}
	var data []byte
	err := whileFileBusy(func() error {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer func() { _ = file.Close() }()
		data, err = io.ReadAll(io.LimitReader(file, maxFileBytes+1))
		return err
	})
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, nil
	case err != nil:
		return nil, fmt.Errorf("client: cannot read the token file %s; check its owner and permissions: %w", path, err)
	case len(data) > maxFileBytes:
		return nil, fmt.Errorf("client: %s is over 1 MiB, too large for a token file; check the path, or log in again to replace it", path)
	case len(data) == 0:
		return nil, nil
	}
	return data, nil
}

// checkRegularFile keeps a read from hanging on a pipe, and a save from replacing a device or directory.
func checkRegularFile(path string) error {
	if info, err := os.Stat(path); err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("client: the token file %s is not a regular file; choose another path", path)
	}
	return nil
}
