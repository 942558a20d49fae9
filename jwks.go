package auth

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"strings"

	"github.com/auth/auth/internal/secret"
)

// jwk is a public key as RFC 7517 writes it. The first fields are in the order
// that a thumbprint needs.
type jwk struct {
	Crv string `json:"crv,omitempty"`
	E   string `json:"e,omitempty"`
	Kty string `json:"kty"`
	N   string `json:"n,omitempty"`
	X   string `json:"x,omitempty"`
	Y   string `json:"y,omitempty"`

	Kid string `json:"kid,omitempty"`
	Alg string `json:"alg,omitempty"`
	Use string `json:"use,omitempty"`
}

func newJWK(public crypto.PublicKey) (jwk, error) {
	enc := base64.RawURLEncoding.EncodeToString
	switch k := public.(type) {
	case *ecdsa.PublicKey:
		point, err := k.Bytes()
		if err != nil {
			return jwk{}, err
		}
		return jwk{Kty: "EC", Crv: "P-256", X: enc(point[1:33]), Y: enc(point[33:])}, nil
	case *rsa.PublicKey:
		return jwk{Kty: "RSA", N: enc(k.N.Bytes()), E: enc(big.NewInt(int64(k.E)).Bytes())}, nil
	case ed25519.PublicKey:
		return jwk{Kty: "OKP", Crv: "Ed25519", X: enc(k)}, nil
	}
	return jwk{}, errors.New("not a public key")
}

// thumbprint follows RFC 7638.
func (j jwk) thumbprint() string {
	j.Kid, j.Alg, j.Use = "", "", ""
	text, _ := json.Marshal(j) // strings cannot fail
	return secret.Digest(string(text))
}

// publicKey returns nil for a key that is damaged or of another kind.
func (j jwk) publicKey() crypto.PublicKey {
	dec := func(s string) []byte {
		b, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(s, "="))
		if err != nil {
			return nil
		}
		return b
	}
	switch {
	case j.Kty == "EC" && j.Crv == "P-256":
		if k, err := ecdsa.ParseUncompressedPublicKey(elliptic.P256(), slices.Concat([]byte{4}, dec(j.X), dec(j.Y))); err == nil {
			return k
		}
	case j.Kty == "OKP" && j.Crv == "Ed25519":
		return ed25519.PublicKey(dec(j.X))
	case j.Kty == "RSA":
		if e := new(big.Int).SetBytes(dec(j.E)); e.BitLen() > 1 && e.BitLen() < 32 {
			return &rsa.PublicKey{N: new(big.Int).SetBytes(dec(j.N)), E: int(e.Int64())}
		}
	}
	return nil
}

// JWKS returns the public keys as a JSON Web Key Set. HS256 secrets are left out.
func (i *Issuer) JWKS() []byte {
	keys := []jwk{}
	all := i.keys()
	if i.idKeys != nil {
		all = slices.Concat(all, i.idKeys())
	}
	for _, k := range all {
		listed := slices.ContainsFunc(keys, func(j jwk) bool { return j.Kid == k.id })
		if j, err := newJWK(k.verify); err == nil && !listed {
			j.Kid, j.Alg, j.Use = k.id, k.method.Alg(), "sig"
			keys = append(keys, j)
		}
	}
	text, _ := json.Marshal(map[string][]jwk{"keys": keys}) // strings cannot fail
	return text
}

// ParseJWKS reads a JSON Web Key Set, for an [Issuer] that only verifies. It
// passes over keys of other kinds and uses, and fails if none is left.
func ParseJWKS(jwks []byte) ([]Key, error) {
	var set struct {
		Keys []json.RawMessage `json:"keys"`
	}
	if err := json.Unmarshal(bytes.TrimPrefix(jwks, []byte("\uFEFF")), &set); err != nil {
		return nil, fmt.Errorf("auth: the key set is not the JSON of a JWKS: %w", err)
	}
	var keys []Key
	for _, raw := range set.Keys {
		var j jwk
		if json.Unmarshal(raw, &j) != nil || j.Use != "" && j.Use != "sig" {
			continue
		}
		public := j.publicKey()
		if m := methodOf(public); m != nil && (j.Alg == "" || j.Alg == m.Alg()) {
			keys = append(keys, Key{ID: j.Kid, Public: public})
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("auth: the key set has no ES256, EdDSA or RS256 signature key")
	}
	return keys, nil
}
