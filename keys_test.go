package auth_test

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"maps"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/testneed"
)

func runOpenSSL(t *testing.T, args, input string) string {
	t.Helper()
	testneed.Program(t, "openssl", "openssl")
	cmd := exec.CommandContext(t.Context(), "openssl", strings.Fields(args)...)
	cmd.Stdin = strings.NewReader(input)
	out, err := cmd.Output()
	require.NoError(t, err, args)
	return string(out)
}

func TestParseKey_ReadsWhatOpenSSLWrites(t *testing.T) {
	for _, c := range [][3]string{ // make a key, rewrite it, write its public half
		{"genpkey -algorithm ed25519", "pkey -text", "pkey -pubout"},
		{"ecparam -name prime256v1 -genkey", "pkey", "pkey -pubout"},
		{"genrsa 2048", "rsa -traditional", "rsa -RSAPublicKey_out"},
	} {
		made := runOpenSSL(t, c[0], "")
		public, err := auth.ParseKey([]byte(runOpenSSL(t, c[2], made)))
		require.NoError(t, err)
		for name, text := range map[string]string{
			"as made":          made,
			"rewritten":        runOpenSSL(t, c[1], made),
			"saved on Windows": "\uFEFF" + strings.ReplaceAll(made, "\n", "\r\n"),
			"indented":         "  " + strings.ReplaceAll(made, "\n", "\n  "),
			"on one line":      `"` + strings.ReplaceAll(made, "\n", `\n`) + `"`,
		} {
			private, err := auth.ParseKey([]byte(text))
			require.NoError(t, err, c[0], name)
			_, err = issuerWith(t, public).Verify(signSpec(t, issuerWith(t, private), auth.TokenSpec{UserID: "42"}))
			assert.NoError(t, err, c[0], name)
		}
	}
}

func TestParseKey_ExplainsUnusableKeys(t *testing.T) {
	ec := runOpenSSL(t, "ecparam -name prime256v1 -genkey", "")
	for text, says := range map[string]string{
		"":              "openssl genpkey",
		ec[:len(ec)-40]: "openssl genpkey",
		runOpenSSL(t, "pkey -aes256 -passout pass:test", ec): "encrypted",
		runOpenSSL(t, "ec -aes256 -passout pass:test", ec):   "encrypted",
		runOpenSSL(t, "ecparam -name secp384r1 -genkey", ""): "P-256",
		runOpenSSL(t, "genpkey -algorithm x25519", ""):       "Ed25519",
		runOpenSSL(t, "genrsa 1024", ""):                     "2048",
	} {
		key, err := auth.ParseKey([]byte(text))
		if err == nil {
			_, err = auth.NewIssuer(auth.IssuerConfig{Issuer: issuerName, Keys: []auth.Key{key}})
		}
		assert.ErrorContains(t, err, says)
	}
}

func publishedKeys(t *testing.T, i *auth.Issuer) []map[string]string {
	t.Helper()
	var set struct{ Keys []map[string]string }
	require.NoError(t, json.Unmarshal(i.JWKS(), &set))
	return set.Keys
}

func TestJWKS_HasOnlyPublicPartsUnderTheirThumbprints(t *testing.T) {
	members := map[string]string{"ES256": "crv kty x y", "EdDSA": "crv kty x", "RS256": "e kty n"} // RFC 7638 §3.2
	for alg, pair := range keyPairs(t) {
		signer := issuerWith(t, pair[0])
		if alg == "HS256" {
			assert.JSONEq(t, `{"keys":[]}`, string(signer.JWKS()))
			continue
		}
		key := publishedKeys(t, signer)[0]
		assert.ElementsMatch(t, strings.Fields(members[alg]+" kid alg use"), slices.Collect(maps.Keys(key)))
		assert.Equal(t, alg, key["alg"])
		var parts []string
		for name := range strings.FieldsSeq(members[alg]) {
			parts = append(parts, fmt.Sprintf("%q:%q", name, key[name]))
		}
		sum := sha256.Sum256([]byte("{" + strings.Join(parts, ",") + "}"))
		assert.Equal(t, base64.RawURLEncoding.EncodeToString(sum[:]), key["kid"])

		keys, err := auth.ParseJWKS(signer.JWKS())
		require.NoError(t, err)
		verifier := issuerWith(t, keys...)
		assert.Equal(t, signer.JWKS(), verifier.JWKS())
		_, err = verifier.Verify(signSpec(t, signer, auth.TokenSpec{UserID: "42"}))
		assert.NoError(t, err)
	}
}

// The key and thumbprint of RFC 8037 §A.3.
const rfcKey = "11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"

func TestJWKS_ThumbprintMatchesTheRFC(t *testing.T) {
	raw, err := base64.RawURLEncoding.DecodeString(rfcKey)
	require.NoError(t, err)
	key := publishedKeys(t, issuerWith(t, auth.Key{Public: ed25519.PublicKey(raw)}))[0]
	assert.Equal(t, "kPrK_qmxVWaYVA9wwBF6Iuo3vVzz7TxHCTwXBygrS4k", key["kid"])
}

func TestParseJWKS_PassesOverKeysItCannotUse(t *testing.T) {
	ed := `{"kty":"OKP","crv":"Ed25519","x":"` + rfcKey + `",`
	unusable := `7, null, {"kty":"oct","k":"` + rfcKey + `"}, {"kty":"RSA","n":"AQAB","e":"AQAB"}, {"kty":"OKP","crv":"Ed25519","x":"AA"},
		{"kty":"EC","crv":"P-256","x":"` + rfcKey + `","y":"` + rfcKey + `"},` + ed + `"use":"enc"},` + ed + `"alg":"HS256"}`
	keys, err := auth.ParseJWKS([]byte(`{"keys":[` + unusable + `,` + ed + `"kid":"good"}]}`))
	require.NoError(t, err)
	require.Len(t, keys, 1)
	assert.Equal(t, "good", keys[0].ID)

	_, err = auth.ParseJWKS([]byte(`{"keys":[` + unusable + `]}`))
	assert.ErrorContains(t, err, "has no")
	_, err = auth.ParseJWKS([]byte("<html>"))
	assert.ErrorContains(t, err, "JSON")
}
