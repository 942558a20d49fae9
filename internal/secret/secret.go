// Package secret derives a key for each use from the host's secrets, and makes
// random values, MACs and sealed boxes with them.
package secret

import (
	"bytes"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"

	"golang.org/x/crypto/chacha20poly1305"
)

const (
	// MinSize is the least size of a secret in bytes.
	MinSize = 32
	// MACSize is the size of a MAC in bytes.
	MACSize = sha256.Size

	boxVersion = 1
)

// ErrSealed is a box that none of the ring's secrets opens.
var ErrSealed = errors.New("a sealed value opens under none of the configured secrets; keep the former Secret in OldSecrets")

// Ring holds the keys of a current secret, which makes MACs and boxes, and of
// old ones, which only check and open them.
type Ring struct {
	keys func() []keys // behind a function, where fmt cannot print them
}

type keys struct {
	master, seal []byte
	mac          *HMAC
}

// Check says what is wrong with a secret, calling it by name.
func Check(name string, secret []byte) error {
	const mend = "make one with: openssl rand -base64 48"
	if len(secret) < MinSize {
		return fmt.Errorf("auth: %s has %d bytes and needs at least %d; %s", name, len(secret), MinSize, mend)
	}
	if len(bytes.Trim(secret, "\x00")) == 0 {
		return fmt.Errorf("auth: %s is all zeros and must be random; %s", name, mend)
	}
	return nil
}

// NewRing checks the Secret and OldSecrets of the named configuration struct.
func NewRing(config string, current []byte, old [][]byte) (*Ring, error) {
	var all []keys
	for i, s := range append([][]byte{current}, old...) {
		name := config + ".Secret"
		if i > 0 {
			name = fmt.Sprintf("%s.OldSecrets[%d]", config, i-1)
		}
		if err := Check(name, s); err != nil {
			return nil, err
		}
		mac, err1 := derive(s, "mac")
		seal, err2 := derive(s, "seal")
		if err := errors.Join(err1, err2); err != nil {
			return nil, fmt.Errorf("auth: %s: %w", name, err)
		}
		all = append(all, keys{bytes.Clone(s), seal, NewHMAC(mac)})
	}
	return &Ring{func() []keys { return all }}, nil
}

// The labels are part of the stored formats.
func derive(master []byte, use string) ([]byte, error) {
	return hkdf.Key(sha256.New, master, nil, "auth v1 "+use, 32)
}

// SigningKeys returns a P-256 key for each secret, the current one first.
func (r *Ring) SigningKeys() ([]*ecdsa.PrivateKey, error) {
	out := make([]*ecdsa.PrivateKey, len(r.keys()))
	for i, k := range r.keys() {
		// One value in 2^32 is no scalar of the curve.
		for try := 0; out[i] == nil; try++ {
			raw, err := derive(k.master, "es256 "+strconv.Itoa(try))
			if err != nil {
				return nil, err
			}
			if out[i], err = ecdsa.ParseRawPrivateKey(elliptic.P256(), raw); err != nil && try == 8 {
				return nil, err
			}
		}
	}
	return out, nil
}

func (k keys) sum(use string, data []byte) []byte {
	sum := k.mac.Sum(use+"\x00", data)
	return sum[:]
}

// MAC authenticates data for one use.
func (r *Ring) MAC(use string, data []byte) []byte { return r.keys()[0].sum(use, data) }

// CheckMAC reports whether any of the secrets made mac.
func (r *Ring) CheckMAC(use string, data, mac []byte) bool {
	for _, k := range r.keys() {
		if hmac.Equal(k.sum(use, data), mac) {
			return true
		}
	}
	return false
}

// Seal encrypts data so that it opens only for the same place. A box is a
// version byte, a nonce and an XChaCha20-Poly1305 message.
func (r *Ring) Seal(place string, data []byte) ([]byte, error) {
	aead, err := chacha20poly1305.NewX(r.keys()[0].seal)
	if err != nil {
		return nil, err
	}
	nonce := Bytes(chacha20poly1305.NonceSizeX)
	return aead.Seal(append([]byte{boxVersion}, nonce...), nonce, data, []byte(place)), nil
}

// Open undoes Seal. Old says that the box should be sealed again.
func (r *Ring) Open(place string, box []byte) (data []byte, old bool, err error) {
	const head = 1 + chacha20poly1305.NonceSizeX
	if len(box) < head || box[0] != boxVersion {
		return nil, false, ErrSealed
	}
	for i, k := range r.keys() {
		aead, err := chacha20poly1305.NewX(k.seal)
		if err != nil {
			return nil, false, err
		}
		if data, err := aead.Open(nil, box[1:head], box[head:], []byte(place)); err == nil {
			return data, i > 0, nil
		}
	}
	return nil, false, ErrSealed
}

// Bytes returns n random bytes.
func Bytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // never fails
	return b
}

// ID returns 128 random bits as base64url.
func ID() string { return base64.RawURLEncoding.EncodeToString(Bytes(16)) }

// Token returns 256 random bits as base64url.
func Token() string { return base64.RawURLEncoding.EncodeToString(Bytes(32)) }

// Digest returns the SHA-256 of s as base64url.
func Digest(s string) string {
	sum := sha256.Sum256([]byte(s))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}
