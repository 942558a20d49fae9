package keyring

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	system "github.com/zalando/go-keyring"
)

const (
	keyBytes = 32
	// patience leaves a person time to unlock the keyring.
	patience = 2 * time.Minute
)

var errNoKey = errors.New("its key is missing from the keyring, or damaged")

type key struct {
	id   string
	aead cipher.AEAD
}

func newKey(id string, secret []byte) (*key, error) {
	block, err := aes.NewCipher(secret)
	if err != nil {
		return nil, err
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		return nil, err
	}
	return &key{id: id, aead: aead}, nil
}

func account(id string) string { return "token-file-key-" + id }

func (s *storage) findKey(ctx context.Context, id string) (*key, error) {
	text, err := s.ask(ctx, func() (string, error) { return system.Get(s.app, account(id)) })
	if errors.Is(err, system.ErrNotFound) {
		return nil, errNoKey
	}
	if err != nil {
		return nil, err
	}
	secret, err := hex.DecodeString(text)
	if err != nil || len(secret) != keyBytes {
		return nil, errNoKey
	}
	return newKey(id, secret)
}

// makeKey takes a new ID each time, so it never overwrites a key that some file needs.
func (s *storage) makeKey(ctx context.Context) (*key, error) {
	id, secret := rand.Text(), make([]byte, keyBytes)
	_, _ = rand.Read(secret) // it never fails
	_, err := s.ask(ctx, func() (string, error) { return "", system.Set(s.app, account(id), hex.EncodeToString(secret)) })
	if err != nil {
		return nil, err
	}
	return newKey(id, secret)
}

// removeKey may fail in silence: the file that the key opened is gone.
func (s *storage) removeKey(ctx context.Context, k *key) {
	_, _ = s.ask(ctx, func() (string, error) { return "", system.Delete(s.app, account(k.id)) })
}

// ask bounds a call to the keyring, which cannot be canceled and may wait on a prompt that nobody sees.
func (s *storage) ask(ctx context.Context, call func() (string, error)) (string, error) {
	type answer struct {
		text string
		err  error
	}
	answered := make(chan answer, 1)
	go func() {
		text, err := call()
		answered <- answer{text, err}
	}()
	var a answer
	select {
	case a = <-answered:
	case <-time.After(patience):
		a.err = fmt.Errorf("no answer in %v", patience)
	case <-ctx.Done():
		return "", fmt.Errorf("keyring: waiting for the system's keyring: %w", ctx.Err())
	}
	if a.err != nil {
		return "", fmt.Errorf("%w for %s (%w); unlock or install one, or choose client.File, which stores the tokens unencrypted",
			ErrUnavailable, s.path, a.err)
	}
	return a.text, nil
}
