// Package keyring keeps a client's tokens in a file that is encrypted under a key in the system's
// keyring: the Keychain on macOS, the Credential Manager on Windows, and the Secret Service elsewhere.
// Start with [Open]. Servers and containers often have no keyring; there, use [client.File].
package keyring

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/auth/auth/client"
)

// ErrUnavailable means that the system has no keyring, or that it is locked or refuses.
// The tokens are never stored unencrypted instead, unless the caller chooses [client.File].
var ErrUnavailable = errors.New("keyring: the system's keyring is unavailable")

// Open checks that the keyring answers, which may ask the user to unlock it, and returns a Storage that is
// [client.File] with encryption. The keyring lists the key under the name app. A login makes the key, and a
// logout removes it.
func Open(ctx context.Context, app, path string) (client.Storage, error) {
	if app == "" || path == "" {
		return nil, errors.New("keyring: Open needs your program's name, and the token file's path, such as one under os.UserConfigDir()")
	}
	s := &storage{file: client.File(path), app: app, path: path}
	// Now, so that the user does not sign in only to learn that nothing can be saved.
	if _, err := s.findKey(ctx, "probe"); err != nil && !errors.Is(err, errNoKey) {
		return nil, err
	}
	return s, nil
}

type storage struct {
	file      client.Storage
	app, path string
}

func (s *storage) Load(ctx context.Context) ([]byte, error) {
	sealed, err := s.file.Load(ctx)
	for err == nil {
		plain, _, openErr := s.open(ctx, sealed)
		if !errors.Is(openErr, errNoKey) {
			return plain, openErr
		}
		// Without the lock, a logout may have removed the key since the file was read.
		before := sealed
		if sealed, err = s.file.Load(ctx); err == nil && bytes.Equal(sealed, before) {
			return nil, openErr
		}
	}
	return nil, err
}

func (s *storage) Update(ctx context.Context, f func([]byte, error, func([]byte) error) error) error {
	return s.file.Update(ctx, func(sealed []byte, readErr error, save func([]byte) error) error {
		var plain []byte
		var k *key
		if readErr == nil {
			plain, k, readErr = s.open(ctx, sealed)
		}
		lasting := context.WithoutCancel(ctx) // a result that has arrived must be saved
		return f(plain, readErr, func(data []byte) (err error) {
			if len(data) == 0 {
				if err = save(nil); err == nil && k != nil {
					s.removeKey(lasting, k)
					k = nil
				}
				return err
			}
			if k == nil {
				if k, err = s.makeKey(lasting); err != nil {
					return err
				}
			}
			return save(k.seal(data))
		})
	})
}

// open decrypts a file's content. It returns the key whenever the keyring has it.
func (s *storage) open(ctx context.Context, sealed []byte) ([]byte, *key, error) {
	if sealed == nil {
		return nil, nil, nil
	}
	id, body, err := parseEnvelope(sealed)
	if err != nil {
		return nil, nil, s.unreadable(err)
	}
	k, err := s.findKey(ctx, id)
	if errors.Is(err, errNoKey) {
		return nil, nil, s.unreadable(err)
	}
	if err != nil {
		return nil, nil, err
	}
	plain, err := k.open(body)
	if err != nil {
		return nil, k, s.unreadable(err)
	}
	return plain, k, nil
}

func (s *storage) unreadable(cause error) error {
	return fmt.Errorf("keyring: cannot read the token file %s: %w; log in again to replace it", s.path, cause)
}
