package secret

import (
	"crypto/hmac"
	"crypto/sha256"
	"hash"
	"sync"
)

// HMAC is HMAC-SHA-256 under one key. It reuses its state, since preparing the key
// costs more than the MAC of a short message. It is safe for concurrent use.
type HMAC struct{ pool sync.Pool }

type macState struct {
	hash.Hash
	buffer []byte
}

// NewHMAC keeps key, which must not change.
func NewHMAC(key []byte) *HMAC {
	return &HMAC{sync.Pool{New: func() any { return &macState{Hash: hmac.New(sha256.New, key)} }}}
}

// Sum returns the MAC of text followed by data.
func (m *HMAC) Sum(text string, data []byte) (sum [MACSize]byte) {
	s, _ := m.pool.Get().(*macState)
	s.buffer = append(append(s.buffer[:0], text...), data...)
	s.Write(s.buffer)
	clear(s.buffer)
	s.buffer = s.Sum(s.buffer[:0])
	copy(sum[:], s.buffer)
	s.Reset()
	m.pool.Put(s)
	return sum
}
