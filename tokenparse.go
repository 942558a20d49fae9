package auth

import (
	"encoding/json"
	"errors"
	"strings"

	"github.com/golang-jwt/jwt/v5"
)

type tokenClaims struct {
	jwt.RegisteredClaims
	SessionID     string           `json:"sid"`
	Scope         string           `json:"scope"`
	Email         string           `json:"email"`
	EmailVerified bool             `json:"email_verified"`
	Name          string           `json:"name"`
	Picture       string           `json:"picture"`
	Roles         []string         `json:"roles"`
	AMR           []string         `json:"amr"`
	AuthTime      *jwt.NumericDate `json:"auth_time"`
	ClientID      string           `json:"client_id"`
	Party         string           `json:"party"`
	raw           string
}

func (c *tokenClaims) UnmarshalJSON(data []byte) error {
	type plain tokenClaims
	c.raw = string(data)
	return json.Unmarshal(data, (*plain)(c))
}

func (c *tokenClaims) scopes() []string {
	if c.Scope == "" {
		return nil
	}
	return strings.Fields(c.Scope)
}

// parse returns the claims with ErrTokenExpired too, since a logout needs them.
func (i *Issuer) parse(token string) (*tokenClaims, error) { return i.parseWith(i.ownAudience, token) }

func (i *Issuer) parseWith(check tokenCheck, token string) (*tokenClaims, error) {
	if token == "" {
		return nil, ErrNoToken
	}
	if len(token) > maxTokenBytes {
		return nil, explain(ErrInvalidToken, "The access token is longer than the limit of %d bytes.", maxTokenBytes)
	}
	// Base64 decoders pass over line breaks, which would give a token many spellings.
	if strings.Contains(token, "\n") || strings.Contains(token, "\r") {
		return nil, refusal(jwt.ErrTokenMalformed)
	}
	c, err := i.parseQuickly(check, token)
	if c == nil {
		c = &tokenClaims{}
		_, err = check.parser.ParseWithClaims(token, c, i.keyFor)
	}
	if err != nil {
		if err = refusal(err); !errors.Is(err, ErrTokenExpired) {
			return nil, err
		}
	}
	if c.Subject == "" {
		return nil, explain(ErrInvalidToken, "The access token names no subject.")
	}
	return c, err
}

// keyFor checks the header as RFC 8725 §3.1 and §3.11 ask.
func (i *Issuer) keyFor(t *jwt.Token) (any, error) {
	typ, _ := t.Header["typ"].(string)
	if strings.TrimPrefix(strings.ToLower(typ), "application/") != accessTokenType {
		return nil, explain(ErrInvalidToken, "The token is not an access token: its typ is not at+jwt.")
	}
	if _, ok := t.Header["crit"]; ok {
		return nil, explain(ErrInvalidToken, "The access token has a critical header that is not supported.")
	}
	kid, named := t.Header["kid"]
	var set jwt.VerificationKeySet
	for _, k := range i.keys() {
		if k.method == t.Method && (!named || kid == k.id) {
			set.Keys = append(set.Keys, k.verify)
		}
	}
	if len(set.Keys) == 0 {
		return nil, explain(ErrInvalidToken, "The access token is not signed with a known key and that key's algorithm.")
	}
	return set, nil
}

// refusal names the cause of one of golang-jwt's errors, and drops their text,
// which may quote the token.
func refusal(err error) error {
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	for _, known := range []struct {
		cause   error
		message string
	}{
		{jwt.ErrTokenSignatureInvalid, "The access token's signature is wrong."},
		{jwt.ErrTokenInvalidIssuer, "The access token comes from another issuer."},
		{jwt.ErrTokenInvalidAudience, "The access token is meant for another audience."},
		{jwt.ErrTokenRequiredClaimMissing, "The access token lacks its issuer, audience or expiry."},
		{jwt.ErrTokenNotValidYet, "The access token is not valid yet."},
	} {
		if errors.Is(err, known.cause) {
			return explain(ErrInvalidToken, "%s", known.message)
		}
	}
	if errors.Is(err, jwt.ErrTokenExpired) {
		return ErrTokenExpired
	}
	return explain(ErrInvalidToken, "The access token is not a well-formed signed JWT.")
}
