package auth_test

import (
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
)

const (
	issuerName   = "https://example.com/auth"
	sharedSecret = "a-shared-secret-of-over-32-bytes!"
)

// keyPairs returns, for each algorithm, a key that signs and one that verifies.
func keyPairs(t *testing.T) map[string][2]auth.Key {
	t.Helper()
	ec, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	edPublic, ed, err := ed25519.GenerateKey(rand.Reader)
	require.NoError(t, err)
	rs, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(t, err)
	return map[string][2]auth.Key{
		"HS256": {sharedKey(), sharedKey()},
		"ES256": {{Private: ec}, {Public: ec.Public()}},
		"EdDSA": {{Private: ed}, {Public: edPublic}},
		"RS256": {{Private: rs}, {Public: rs.Public()}},
	}
}

func sharedKey() auth.Key { return auth.Key{Secret: []byte(sharedSecret)} }

func issuerWith(t *testing.T, keys ...auth.Key) *auth.Issuer {
	t.Helper()
	i, err := auth.NewIssuer(auth.IssuerConfig{Issuer: issuerName, Keys: keys})
	require.NoError(t, err)
	return i
}

func signSpec(t *testing.T, i *auth.Issuer, spec auth.TokenSpec) string {
	t.Helper()
	token, err := i.Sign(spec)
	require.NoError(t, err)
	return token
}

// handMade signs a good access token with golang-jwt, after laying header and
// claims over it. A nil value removes a field.
func handMade(t *testing.T, method jwt.SigningMethod, key any, header, claims map[string]any) string {
	t.Helper()
	all := jwt.MapClaims{"iss": issuerName, "aud": issuerName, "sub": "42", "exp": time.Now().Add(time.Hour).Unix()}
	token := jwt.NewWithClaims(method, all)
	token.Header["typ"] = "at+jwt"
	maps.Copy(token.Header, header)
	maps.Copy(all, claims)
	isNil := func(_ string, v any) bool { return v == nil }
	maps.DeleteFunc(token.Header, isNil)
	maps.DeleteFunc(all, isNil)
	signed, err := token.SignedString(key)
	require.NoError(t, err)
	return signed
}

func TestIssuer_OtherServicesVerifyEachAlgorithm(t *testing.T) {
	for alg, pair := range keyPairs(t) {
		t.Run(alg, func(t *testing.T) {
			token := signSpec(t, issuerWith(t, pair[0]), auth.TokenSpec{
				UserID: "42", SessionID: "s", Scopes: []string{"read", "write"},
				Claims: auth.Claims{Email: "ann@example.com", Name: "Ann", Roles: []string{"admin"}, Extra: auth.Extra{"tier": "pro"}},
			})
			verifier := issuerWith(t, pair[1])
			p, err := verifier.Verify(token)
			require.NoError(t, err)
			assert.Equal(t, []string{"42", "s", "ann@example.com", "Ann"}, []string{p.UserID, p.SessionID, p.Email, p.Name})
			assert.Equal(t, []string{"admin"}, p.Roles)
			assert.Equal(t, []string{"read", "write"}, p.Scopes)

			key := any(pair[1].Secret)
			if pair[1].Public != nil {
				key = pair[1].Public
				_, err = verifier.Sign(auth.TokenSpec{UserID: "42"})
				assert.ErrorContains(t, err, "only verifies")
			}
			claims := jwt.MapClaims{}
			parsed, err := jwt.ParseWithClaims(token, claims, func(*jwt.Token) (any, error) { return key, nil },
				jwt.WithValidMethods([]string{alg}), jwt.WithIssuer(issuerName), jwt.WithAudience(issuerName), jwt.WithIssuedAt())
			require.NoError(t, err)
			assert.Equal(t, "at+jwt", parsed.Header["typ"])
			assert.NotEmpty(t, parsed.Header["kid"])
			assert.NotEmpty(t, claims["jti"])
			assert.Equal(t, "pro", claims["tier"])
			assert.Equal(t, "read write", claims["scope"])
			assert.Equal(t, 900.0, claims["exp"].(float64)-claims["iat"].(float64))
		})
	}
}

func TestIssuer_RollingKeyChangeRefusesNobody(t *testing.T) {
	pairs, spec := keyPairs(t), auth.TokenSpec{UserID: "42"}
	old, next := pairs["HS256"][0], pairs["EdDSA"][0]
	stages := []*auth.Issuer{issuerWith(t, old), issuerWith(t, old, next), issuerWith(t, next, old), issuerWith(t, next)}
	for i := 1; i < len(stages); i++ {
		_, err := stages[i].Verify(signSpec(t, stages[i-1], spec))
		assert.NoError(t, err)
		_, err = stages[i-1].Verify(signSpec(t, stages[i], spec))
		assert.NoError(t, err)
	}
	_, err := stages[3].Verify(signSpec(t, stages[0], spec))
	assert.ErrorIs(t, err, auth.ErrInvalidToken)
}

func TestIssuer_TokenMustNameOneAudience(t *testing.T) {
	token := signSpec(t, issuerWith(t, sharedKey()), auth.TokenSpec{UserID: "42", Audience: []string{"api", "chat"}})
	for audience, want := range map[string]error{"api": nil, "chat": nil, "billing chat": nil, "billing": auth.ErrInvalidToken, "API": auth.ErrInvalidToken} {
		i, err := auth.NewIssuer(auth.IssuerConfig{Issuer: issuerName, Audience: strings.Fields(audience), Keys: []auth.Key{sharedKey()}})
		require.NoError(t, err)
		_, err = i.Verify(token)
		assert.ErrorIs(t, err, want, audience)
	}
}

func TestIssuer_LeewayEndsExactly(t *testing.T) {
	start := time.Unix(1_800_000_000, 0)
	end := start.Add(time.Hour)
	for setting, leeway := range map[time.Duration]time.Duration{0: 2 * time.Minute, auth.None: 0, time.Second: time.Second} {
		now := start
		i, err := auth.NewIssuer(auth.IssuerConfig{Issuer: issuerName, Keys: []auth.Key{sharedKey()}, Leeway: setting, Now: func() time.Time { return now }})
		require.NoError(t, err)
		token := signSpec(t, i, auth.TokenSpec{UserID: "42", NotBefore: start, ExpiresAt: end})
		for at, want := range map[time.Time]error{
			start.Add(-leeway - 1): auth.ErrInvalidToken, start.Add(-leeway): nil,
			end.Add(leeway - 1): nil, end.Add(leeway): auth.ErrTokenExpired,
		} {
			now = at
			_, err := i.Verify(token)
			assert.ErrorIs(t, err, want, "leeway %v at %v", leeway, at)
		}
	}
}

func TestIssuer_NamesEachFaultAndCallsNoneOfThemExpiry(t *testing.T) {
	type fields = map[string]any
	i := issuerWith(t, sharedKey())
	for name, c := range map[string]struct {
		method         jwt.SigningMethod
		key            any
		header, claims fields
		says           string
	}{
		"unsigned":        {method: jwt.SigningMethodNone, key: jwt.UnsafeAllowNoneSignatureType, says: "algorithm"},
		"other algorithm": {method: jwt.SigningMethodHS512, says: "algorithm"},
		"other key":       {key: []byte(sharedSecret + "x"), says: "signature"},
		"unknown kid":     {header: fields{"kid": "other"}, says: "known key"},
		"kid is a list":   {header: fields{"kid": []int{1}}, says: "known key"},
		"ID token":        {header: fields{"typ": "JWT"}, says: "typ"},
		"no type":         {header: fields{"typ": nil}, says: "typ"},
		"critical header": {header: fields{"crit": []string{"b64"}}, says: "critical"},
		"other issuer":    {claims: fields{"iss": issuerName + "/"}, says: "another issuer"},
		"other audience":  {claims: fields{"aud": []string{"x"}}, says: "another audience"},
		"no issuer":       {claims: fields{"iss": nil}, says: "lacks"},
		"no audience":     {claims: fields{"aud": nil}, says: "lacks"},
		"no expiry":       {claims: fields{"exp": nil}, says: "lacks"},
		"no subject":      {claims: fields{"sub": nil}, says: "subject"},
		"not yet valid":   {claims: fields{"nbf": time.Now().Add(time.Hour).Unix()}, says: "not valid yet"},
		"roles as text":   {claims: fields{"roles": "admin"}, says: "well-formed"},
		"oversized":       {claims: fields{"x": strings.Repeat("x", 16<<10)}, says: "limit"},
	} {
		if c.method == nil {
			c.method = jwt.SigningMethodHS256
		}
		if c.key == nil {
			c.key = []byte(sharedSecret)
		}
		for _, claims := range []fields{{}, {"exp": 1000}} {
			maps.Copy(claims, c.claims)
			_, err := i.Verify(handMade(t, c.method, c.key, c.header, claims))
			assert.ErrorIs(t, err, auth.ErrInvalidToken, name)
			assert.NotErrorIs(t, err, auth.ErrTokenExpired, name)
			assert.ErrorContains(t, err, c.says, name)
		}
	}

	_, err := i.Verify(handMade(t, jwt.SigningMethodHS256, []byte(sharedSecret), fields{"typ": "application/AT+JWT"}, nil))
	assert.NoError(t, err)
	_, err = i.Verify(handMade(t, jwt.SigningMethodHS256, []byte(sharedSecret), nil, fields{"exp": 1000}))
	assert.ErrorIs(t, err, auth.ErrTokenExpired)
	assert.NotErrorIs(t, err, auth.ErrInvalidToken)
}

func TestIssuer_PublicKeyIsNoHMACSecret(t *testing.T) {
	for alg, pair := range keyPairs(t) {
		if pair[1].Public == nil {
			continue
		}
		der, err := x509.MarshalPKIXPublicKey(pair[1].Public)
		require.NoError(t, err)
		i := issuerWith(t, auth.Key{ID: "k", Public: pair[1].Public}, sharedKey())
		for _, key := range [][]byte{der, der[len(der)-32:], pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der})} {
			for _, kid := range []any{"k", nil} {
				_, err = i.Verify(handMade(t, jwt.SigningMethodHS256, key, map[string]any{"kid": kid}, nil))
				assert.ErrorIs(t, err, auth.ErrInvalidToken, alg)
			}
		}
	}
}

func TestIssuer_RefusesEveryDamagedSpelling(t *testing.T) {
	i := issuerWith(t, sharedKey())
	good := signSpec(t, i, auth.TokenSpec{UserID: "42"})
	bad := []string{"..", "e30.e30.", "bnVsbA.bnVsbA.", "\xff.\x00.é", good + ".", good + "=", good + "\n", good + "." + good}
	for n := 1; n < len(good); n++ {
		bad = append(bad, good[:n], good[:n]+string(good[n]+1)+good[n+1:])
	}
	for _, token := range bad {
		_, err := i.Verify(token)
		require.ErrorIs(t, err, auth.ErrInvalidToken, token)
	}
}

func TestClaims_DecodeIntoTheHostsStruct(t *testing.T) {
	type own struct {
		Tier  string              `json:"tier"`
		Quota int64               `json:"quota"`
		ACL   map[string][]string `json:"acl"`
	}
	want, i := own{`p"<ro>`, 1<<62 + 1, map[string][]string{"doc": {"read"}}}, issuerWith(t, sharedKey())
	p, err := i.Verify(signSpec(t, i, auth.TokenSpec{
		UserID: "42", Claims: auth.Claims{Extra: auth.Extra{"tier": want.Tier, "quota": want.Quota, "acl": want.ACL}},
	}))
	require.NoError(t, err)
	var got own
	require.NoError(t, p.Decode(&got))
	assert.Equal(t, want, got)
	assert.ErrorContains(t, p.Decode(&struct{ Tier int }{}), "decoding claims")
}

func TestSign_RefusesWhatATokenCannotCarry(t *testing.T) {
	i := issuerWith(t, sharedKey())
	extra := func(name string, value any) auth.TokenSpec {
		return auth.TokenSpec{UserID: "42", Claims: auth.Claims{Extra: auth.Extra{name: value}}}
	}
	refused := func(spec auth.TokenSpec, says string) {
		t.Helper()
		_, err := i.Sign(spec)
		assert.ErrorIs(t, err, auth.ErrInvalidInput, says)
		assert.ErrorContains(t, err, says)
	}
	// encoding/json reads the long s as an s.
	for _, name := range strings.Fields("iss sub aud exp nbf iat jti sid email email_verified name picture roles scope Roles SUB ſub") {
		refused(extra(name, "x"), "reserved")
	}
	refused(extra("x", make(chan int)), "JSON")
	refused(extra("x", strings.Repeat("x", 10<<10)), "limit")
	refused(auth.TokenSpec{}, "user id")
	refused(auth.TokenSpec{UserID: "42", Scopes: []string{"read admin"}}, "scope")
	refused(auth.TokenSpec{UserID: "42", Claims: auth.Claims{Roles: []string{""}}}, "role")
	refused(auth.TokenSpec{UserID: "42", Audience: []string{strings.Repeat("x", 16<<10)}}, "limit")
}
