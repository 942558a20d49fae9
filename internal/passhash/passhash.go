// Package passhash hashes and verifies passwords, with a bound on the work that runs at once.
package passhash

import (
	"context"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"golang.org/x/crypto/argon2"
	"golang.org/x/crypto/bcrypt"
	"golang.org/x/text/unicode/norm"
)

// MaxPasswordBytes limits a password as it was typed.
const MaxPasswordBytes = 1024

const (
	saltBytes        = 16
	sumBytes         = 32
	bcryptInputBytes = 72
)

var (
	// ErrBusy means that the queue is full. The caller may try again later.
	ErrBusy = errors.New("passhash: too many passwords are waiting to be hashed")
	// ErrTooLong means that the password is over MaxPasswordBytes.
	ErrTooLong = errors.New("passhash: the password is longer than 1024 bytes")
	// ErrBadHash means that a hash is malformed, of an unknown kind or too costly to run.
	ErrBadHash = errors.New("passhash: unusable password hash")
	// ErrUnknownPepper means that a hash was made with a pepper that is not configured.
	ErrUnknownPepper = errors.New("passhash: unknown pepper")
)

// Hasher hashes and verifies passwords. It is safe for concurrent use, and its bounds are its own: share one.
type Hasher struct {
	cost     cost
	pepperID string
	peppers  map[string]func([]byte) []byte
	gate     *gate
}

// New checks the configuration and returns a Hasher.
func New(c Config) (*Hasher, error) {
	k, err := c.cost()
	if err != nil {
		return nil, err
	}
	h := &Hasher{cost: k}
	if h.gate, err = c.gate(k); err != nil {
		return nil, err
	}
	if h.peppers, err = c.peppers(); err != nil {
		return nil, err
	}
	if len(c.Peppers) > 0 {
		h.pepperID = c.Peppers[0].ID
	}
	return h, nil
}

// Normalize returns the form of a password that is hashed, which is the one for a policy to judge.
// It keeps spaces and letter case.
func Normalize(password string) string { return norm.NFKC.String(password) }

// Hash returns the form of a password to store.
func (h *Hasher) Hash(ctx context.Context, password string) (string, error) {
	r := record{cost: h.cost, pepperID: h.pepperID}
	input, err := h.input(r, password)
	if err != nil {
		return "", err
	}
	leave, err := h.gate.enter(ctx, r.memoryKiB)
	if err != nil {
		return "", err
	}
	defer leave()
	if r.algorithm == algBcrypt {
		sum, err := bcrypt.GenerateFromPassword(input, r.passes)
		if err != nil {
			return "", fmt.Errorf("passhash: %w", err)
		}
		r.bcrypt = string(sum)
	} else {
		r.salt = make([]byte, saltBytes)
		rand.Read(r.salt)
		r.sum = r.argon2(input, sumBytes)
	}
	return r.encode(), nil
}

// Verify reports whether password matches stored, which came from Hash or Import. A wrong password is no error.
// With rehash, the password is right and the caller should replace stored with a new Hash of it.
func (h *Hasher) Verify(ctx context.Context, password, stored string) (ok, rehash bool, err error) {
	r, err := parse(stored)
	if err != nil {
		return false, false, err
	}
	input, err := h.input(r, password)
	if err != nil {
		return false, false, err
	}
	leave, err := h.gate.enter(ctx, r.memoryKiB)
	if err != nil {
		return false, false, err
	}
	defer leave()
	if r.algorithm == algBcrypt {
		// The hash has been parsed, so a mismatch is the only error left.
		ok = bcrypt.CompareHashAndPassword([]byte(r.bcrypt), input) == nil
	} else {
		ok = subtle.ConstantTimeCompare(r.argon2(input, len(r.sum)), r.sum) == 1
	}
	// A dearer hash is replaced too: its timing tells its account from the decoy.
	return ok, ok && (r.imported || r.cost != h.cost || r.pepperID != h.pepperID), nil
}

// Decoy stands in for Verify when there is no account or it has no password. It does the same work as
// for a current hash, waits in the same queue and returns the same errors. Nil means "wrong password".
func (h *Hasher) Decoy(ctx context.Context, password string) error {
	_, _, err := h.Verify(ctx, password, h.decoy())
	return err
}

func (h *Hasher) decoy() string {
	r := record{cost: h.cost, pepperID: h.pepperID, salt: make([]byte, saltBytes), sum: make([]byte, sumBytes)}
	if r.algorithm == algBcrypt {
		r.bcrypt = fmt.Sprintf("$2a$%02d$%s", r.passes, strings.Repeat(".", 53))
	}
	return r.encode()
}

// Import checks another system's bcrypt, Argon2id or Argon2i hash without running it, and returns the
// form to store. It also takes a hash that this package has marked, so that users can move between stores.
func (h *Hasher) Import(hash string) (stored string, err error) {
	hash = strings.TrimSpace(hash)
	if strings.HasPrefix(hash, "$2") || strings.HasPrefix(hash, "$argon2") {
		hash = markImport + hash
	}
	r, err := parse(hash)
	if err != nil {
		return "", err
	}
	if err := h.checkPepper(r.pepperID); err != nil {
		return "", err
	}
	return r.encode(), nil
}

func (h *Hasher) checkPepper(id string) error {
	if id != "" && h.peppers[id] == nil {
		return fmt.Errorf("%w %q; add it to Peppers, and keep it there while a stored hash uses it", ErrUnknownPepper, id)
	}
	return nil
}

// input returns the bytes that r's algorithm is run on.
func (h *Hasher) input(r record, password string) ([]byte, error) {
	if len(password) > MaxPasswordBytes {
		return nil, ErrTooLong
	}
	if r.imported {
		if r.algorithm == algBcrypt {
			password = password[:min(len(password), bcryptInputBytes)]
		}
		return []byte(password), nil
	}
	if err := h.checkPepper(r.pepperID); err != nil {
		return nil, err
	}
	input := []byte(Normalize(password))
	if r.pepperID != "" {
		input = h.peppers[r.pepperID](input)
	}
	if r.algorithm == algBcrypt {
		input = prehash(input)
	}
	return input, nil
}

// prehash makes a password of any length count in full under bcrypt. It is keyed, so that plain SHA-256
// sums leaked elsewhere cannot be tried in its place, and in base64, as other bcrypts stop at a NUL.
func prehash(password []byte) []byte {
	return base64.RawStdEncoding.AppendEncode(nil, mac("auth bcrypt v1", password))
}

func mac(key string, message []byte) []byte {
	m := hmac.New(sha256.New, []byte(key))
	m.Write(message)
	return m.Sum(nil)
}

func (r record) argon2(input []byte, size int) []byte {
	derive := argon2.IDKey
	if r.algorithm == algArgon2i {
		derive = argon2.Key
	}
	return derive(input, r.salt, uint32(r.passes), uint32(r.memoryKiB), uint8(r.lanes), uint32(size))
}
