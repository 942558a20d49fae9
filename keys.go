package auth

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/golang-jwt/jwt/v5"

	"github.com/auth/auth/internal/secret"
)

// Key signs or verifies access tokens. Set one of Secret, Private and Public.
// The kind of key fixes the algorithm, so a token cannot choose another: a
// secret means HS256, a P-256 key ES256, an Ed25519 key EdDSA, and an RSA key
// of at least 2048 bits RS256.
type Key struct {
	// ID is the token's kid. By default it derives from the key, so that all
	// holders of the key agree on it.
	ID string

	Secret  []byte            // at least 32 bytes; other services verify with the same bytes
	Private crypto.PrivateKey // *ecdsa.PrivateKey, ed25519.PrivateKey or *rsa.PrivateKey
	Public  crypto.PublicKey  // *ecdsa.PublicKey, ed25519.PublicKey or *rsa.PublicKey; only verifies
}

// Format prints the key's id alone.
func (k Key) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "key %q", k.ID) }

// LogValue logs the key's id alone.
func (k Key) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(k)) }

// MarshalText keeps the key out of JSON logs of a struct that holds it.
func (k Key) MarshalText() ([]byte, error) { return fmt.Append(nil, k), nil }

// ParseKey reads the first private or public key from PEM text, as openssl
// writes it.
func ParseKey(pemText []byte) (Key, error) {
	// Editors add a byte-order mark, YAML indents, and environment files add
	// quotes and spell out line breaks.
	var rest []byte
	for line := range strings.Lines(strings.NewReplacer(`\n`, "\n", `\r`, "").Replace(string(pemText))) {
		rest = append(rest, strings.Trim(line, "\uFEFF \t\r\n\"'")+"\n"...)
	}
	for {
		var block *pem.Block
		if block, rest = pem.Decode(rest); block == nil {
			return Key{}, errors.New("auth: found no unencrypted PEM key; make one with: openssl genpkey -algorithm ed25519")
		}
		var k Key
		var err error
		switch block.Type {
		case "PRIVATE KEY":
			k.Private, err = x509.ParsePKCS8PrivateKey(block.Bytes)
		case "EC PRIVATE KEY":
			k.Private, err = x509.ParseECPrivateKey(block.Bytes)
		case "RSA PRIVATE KEY":
			k.Private, err = x509.ParsePKCS1PrivateKey(block.Bytes)
		case "PUBLIC KEY":
			k.Public, err = x509.ParsePKIXPublicKey(block.Bytes)
		case "RSA PUBLIC KEY":
			k.Public, err = x509.ParsePKCS1PublicKey(block.Bytes)
		default:
			continue
		}
		if err != nil {
			return Key{}, fmt.Errorf("auth: the PEM %s is damaged or encrypted: %w", block.Type, err)
		}
		return k, nil
	}
}

// signingKey is a checked Key, in the forms that golang-jwt takes.
type signingKey struct {
	id     string
	method jwt.SigningMethod
	sign   any // nil if the key only verifies
	verify any
	mac    *secret.HMAC // for HS256
	header string       // of its access tokens, encoded
}

func newSigningKey(name string, k Key) (signingKey, error) {
	s := signingKey{id: k.ID, sign: k.Private, verify: k.Public}
	switch {
	case !utf8.ValidString(k.ID): // a token could not name it
		return s, fmt.Errorf("auth: %s.ID is not UTF-8 text", name)
	case k.Secret != nil && k.Private == nil && k.Public == nil:
		if err := secret.Check(name+".Secret", k.Secret); err != nil {
			return s, err
		}
		if bytes.Contains(k.Secret, []byte("-----BEGIN")) {
			return s, fmt.Errorf("auth: %s.Secret holds a PEM key, which is no HS256 secret; read it with ParseKey", name)
		}
		raw := bytes.Clone(k.Secret)
		s.method, s.sign, s.verify, s.mac = jwt.SigningMethodHS256, raw, raw, secret.NewHMAC(raw)
		if s.id == "" {
			s.id = secret.Digest("auth v1 kid " + string(raw))[:16]
		}
		return s, nil
	case k.Secret != nil || (k.Private == nil) == (k.Public == nil):
		return s, fmt.Errorf("auth: %s needs exactly one of Secret, Private and Public", name)
	case k.Private != nil:
		s.verify = publicHalf(k.Private)
	}
	if s.method = methodOf(s.verify); s.method == nil {
		return s, fmt.Errorf("auth: %s is not usable; give a P-256 key, an Ed25519 key, or an RSA key of 2048 to 8192 bits", name)
	}
	j, err := newJWK(s.verify)
	if err != nil {
		return s, fmt.Errorf("auth: %s is not usable: %w", name, err)
	}
	if s.id == "" {
		s.id = j.thumbprint()
	}
	return s, nil
}

func (k signingKey) headerOf(typ string) string {
	header, _ := json.Marshal(map[string]string{"alg": k.method.Alg(), "kid": k.id, "typ": typ}) // strings cannot fail
	return base64.RawURLEncoding.EncodeToString(header)
}

func publicHalf(private crypto.PrivateKey) crypto.PublicKey {
	switch k := private.(type) {
	case *ecdsa.PrivateKey:
		if k != nil {
			return &k.PublicKey
		}
	case *rsa.PrivateKey:
		if k != nil {
			return &k.PublicKey
		}
	case ed25519.PrivateKey:
		if len(k) == ed25519.PrivateKeySize {
			return k.Public()
		}
	}
	return nil
}

// methodOf returns the one algorithm of a public key, or nil if it has none.
func methodOf(public crypto.PublicKey) jwt.SigningMethod {
	switch k := public.(type) {
	case *ecdsa.PublicKey:
		if k != nil && k.Curve == elliptic.P256() {
			return jwt.SigningMethodES256
		}
	case *rsa.PublicKey:
		if k != nil && k.N != nil && k.N.BitLen() >= 2048 && k.N.BitLen() <= 8192 {
			return jwt.SigningMethodRS256
		}
	case ed25519.PublicKey:
		if len(k) == ed25519.PublicKeySize {
			return jwt.SigningMethodEdDSA
		}
	}
	return nil
}

func newSigningKeys(config string, keys []Key) ([]signingKey, error) {
	if len(keys) == 0 {
		return nil, fmt.Errorf("auth: %s.Keys is empty; give a Key with a Secret, or use ParseKey or ParseJWKS", config)
	}
	var out []signingKey
	for i, k := range keys {
		name := fmt.Sprintf("%s.Keys[%d]", config, i)
		s, err := newSigningKey(name, k)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(out, func(o signingKey) bool { return o.id == s.id }) {
			return nil, fmt.Errorf("auth: %s has the id %q of an earlier key; list each key once, under an id of its own", name, s.id)
		}
		s.header = s.headerOf(accessTokenType)
		out = append(out, s)
	}
	return out, nil
}

func derivedKeys(ring *secret.Ring) ([]Key, error) {
	private, err := ring.SigningKeys()
	if err != nil {
		return nil, fmt.Errorf("auth: deriving a signing key: %w", err)
	}
	var keys []Key
	for i, p := range private {
		// A secret may be listed as current and as old in the middle of a roll.
		if !slices.ContainsFunc(private[:i], func(o *ecdsa.PrivateKey) bool { return o.Equal(p) }) {
			keys = append(keys, Key{Private: p})
		}
	}
	return keys, nil
}
