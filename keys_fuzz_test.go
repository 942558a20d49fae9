package auth_test

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"math/big"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
)

// seedKeys are the same in each run, and one of each kind.
func seedKeys(t testing.TB) []auth.Key {
	seed := []byte(envSecret[:32])
	ec, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), seed)
	require.NoError(t, err)
	modulus := new(big.Int).SetBytes([]byte(strings.Repeat("\xc3", 256)))
	return []auth.Key{{Private: ec}, {Private: ed25519.NewKeyFromSeed(seed)}, {Public: &rsa.PublicKey{N: modulus, E: 65537}}}
}

func publish(t testing.TB, key auth.Key) []byte {
	i, err := auth.NewIssuer(auth.IssuerConfig{Issuer: "me", Keys: []auth.Key{key}})
	require.NoError(t, err)
	return i.JWKS()
}

// Each key that is read makes an Issuer, which publishes the numbers and the algorithm
// that a signature key of the set has.
func FuzzJWKS(f *testing.F) {
	for _, key := range seedKeys(f) {
		set := string(publish(f, key))
		f.Add(set)
		for _, change := range [][2]string{
			{`{"keys"`, "\ufeff" + `{"keys"`}, {`[`, `[null,1,{"kty":"oct","k":"AAAA"},`}, {`"sig"`, `"enc"`}, {`"alg":"`, `"alg":"HS256","_":"`},
			{`P-256`, `P-384`}, {`"x":"`, `"x":"AAAA`}, {`AQAB`, `AQ`}, {`AQAB`, `AQAAAAAAAQAB`}, {`AQAB`, `AAEAAQ==`}, {`"n":"w8PD`, `"n":"`},
		} {
			if changed := strings.Replace(set, change[0], change[1], 1); changed != set {
				f.Add(changed)
			}
		}
	}
	type entry struct{ Kty, Crv, N, E, X, Y, Kid, Alg, Use string }
	entries := func(t *testing.T, text string) (all []entry) {
		var set struct{ Keys []json.RawMessage }
		require.NoError(t, json.Unmarshal([]byte(strings.TrimPrefix(text, "\ufeff")), &set))
		for _, raw := range set.Keys {
			if e := (entry{}); json.Unmarshal(raw, &e) == nil {
				all = append(all, e)
			}
		}
		return all
	}
	same := func(a, b string) bool {
		x, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(a, "="))
		y, _ := base64.RawURLEncoding.DecodeString(b)
		return b == "" || err == nil && new(big.Int).SetBytes(x).Cmp(new(big.Int).SetBytes(y)) == 0
	}
	f.Fuzz(func(t *testing.T, text string) {
		keys, err := auth.ParseJWKS([]byte(text))
		require.Equal(t, err != nil, len(keys) == 0)
		for _, key := range keys {
			require.Equal(t, auth.Key{ID: key.ID, Public: key.Public}, key)
			got := entries(t, string(publish(t, key)))[0]
			require.True(t, slices.ContainsFunc(entries(t, text), func(e entry) bool {
				return e.Kid == key.ID && e.Kty == got.Kty && (got.Crv == "" || e.Crv == got.Crv) &&
					(e.Use == "" || e.Use == "sig") && (e.Alg == "" || e.Alg == got.Alg) &&
					same(e.N, got.N) && same(e.E, got.E) && same(e.X, got.X) && same(e.Y, got.Y)
			}), "%+v", got)
		}
	})
}

func pemOf(key auth.Key) (string, error) {
	block := pem.Block{Type: "PRIVATE KEY"}
	var err error
	if key.Private != nil {
		block.Bytes, err = x509.MarshalPKCS8PrivateKey(key.Private)
	} else {
		block.Type = "PUBLIC KEY"
		block.Bytes, err = x509.MarshalPKIXPublicKey(key.Public)
	}
	return string(pem.EncodeToMemory(&block)), err
}

// A key that is read stays the same key in each of the wrappings that ParseKey undoes,
// and if an Issuer signs with it, the published half verifies.
func FuzzPEMKey(f *testing.F) {
	keys := seedKeys(f)
	for _, key := range append(keys, auth.Key{Public: keys[0].Private.(crypto.Signer).Public()}) {
		text, err := pemOf(key)
		require.NoError(f, err)
		f.Add(text)
		f.Add("-----BEGIN EC PARAMETERS-----\nBggqhkjOPQMBBw==\n-----END EC PARAMETERS-----\n" + text)
		f.Add(text[:40] + text[44:])
	}
	sec1, err := x509.MarshalECPrivateKey(keys[0].Private.(*ecdsa.PrivateKey))
	require.NoError(f, err)
	f.Add(string(pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: sec1})))
	f.Fuzz(func(t *testing.T, text string) {
		key, err := auth.ParseKey([]byte(text))
		if err != nil {
			require.Zero(t, key)
			return
		}
		require.NotEqual(t, key.Private == nil, key.Public == nil)
		plain, err := pemOf(key)
		if err != nil { // DSA, which x509 only reads
			return
		}
		for _, wrapped := range []string{
			"\ufeff" + strings.ReplaceAll(plain, "\n", "\r\n"), "  " + strings.ReplaceAll(plain, "\n", "\n  "), `"` + strings.ReplaceAll(plain, "\n", `\n`) + `"`,
		} {
			again, err := auth.ParseKey([]byte(wrapped))
			require.NoError(t, err)
			got, err := pemOf(again)
			require.NoError(t, err)
			require.Equal(t, plain, got)
		}
		signer, err := auth.NewIssuer(auth.IssuerConfig{Issuer: "me", Keys: []auth.Key{key}})
		if err != nil || key.Private == nil {
			return
		}
		token, err := signer.Sign(auth.TokenSpec{UserID: "ann"})
		require.NoError(t, err)
		public, err := auth.ParseJWKS(signer.JWKS())
		require.NoError(t, err)
		verifier, err := auth.NewIssuer(auth.IssuerConfig{Issuer: "me", Keys: public})
		require.NoError(t, err)
		_, err = verifier.Verify(token)
		require.NoError(t, err)
	})
}
