package auth

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/internal/plainjson"
	"github.com/auth/auth/internal/secret"
)

const (
	maxTokenBytes   = 16 << 10
	accessTokenType = "at+jwt" // RFC 9068 §2.1
)

// IssuerConfig configures [NewIssuer]. Issuer and Keys are required.
type IssuerConfig struct {
	// Issuer is the iss claim: the BaseURL, for the tokens of an [Auth].
	Issuer string
	// Audience is written into tokens, and a token must name one of its
	// entries. The default is Issuer.
	Audience []string
	// Keys all verify. The first also signs, unless it is a public key.
	Keys []Key

	AccessTTL time.Duration    // life of a token; 15 minutes
	Leeway    time.Duration    // clock difference allowed; 2 minutes, or [None]
	Now       func() time.Time // the default is [time.Now]
}

// Issuer signs and verifies JWT access tokens. It has no store, so it accepts a
// token until it expires, whatever has become of the session. It is safe for
// concurrent use.
type Issuer struct {
	name        string
	audience    []string
	keys        func() []signingKey // behind a function, where fmt cannot print them
	idKeys      func() []signingKey // only in the Issuer of an Auth
	ttl, leeway time.Duration
	now         func() time.Time

	ownAudience, anyAudience tokenCheck
}

// TokenSpec is the content of an access token for [Issuer.Sign].
type TokenSpec struct {
	UserID     string // required, unless the token is ClientID's own
	SessionID  string
	ClientID   string
	ThirdParty bool // see [Principal.ThirdParty]
	Claims     Claims
	Scopes     []string
	AMR        []string  // how the user signed in
	AuthTime   time.Time // and when

	Audience  []string  // the default is the issuer's
	NotBefore time.Time // the default is none
	ExpiresAt time.Time // the default is the issuer's AccessTTL from now
}

// NewIssuer checks the configuration and returns an Issuer.
func NewIssuer(c IssuerConfig) (*Issuer, error) { return newIssuer("IssuerConfig", c) }

func newIssuer(config string, c IssuerConfig) (*Issuer, error) {
	if c.Issuer == "" {
		return nil, fmt.Errorf(`auth: %s.Issuer is missing; give the tokens' iss, such as "https://example.com/auth"`, config)
	}
	if len(c.Audience) == 0 {
		c.Audience = []string{c.Issuer}
	}
	if slices.Contains(c.Audience, "") {
		return nil, fmt.Errorf("auth: %s.Audience has an empty entry; name the service, or leave Audience out", config)
	}
	err := setDurations(config,
		duration{"AccessTTL", &c.AccessTTL, 15 * time.Minute, time.Second, 365 * 24 * time.Hour},
		duration{"Leeway", &c.Leeway, 2 * time.Minute, 0, 10 * time.Minute})
	if err != nil {
		return nil, err
	}
	keys, err := newSigningKeys(config, c.Keys)
	if err != nil {
		return nil, err
	}
	if config == "Config" && keys[0].sign == nil {
		return nil, errors.New("auth: Config.Keys[0] is a public key and cannot sign; put the private key first")
	}
	i := &Issuer{name: c.Issuer, audience: slices.Clone(c.Audience), ttl: c.AccessTTL, leeway: c.Leeway, now: clockOr(c.Now)}
	i.keys = func() []signingKey { return keys }
	checks := []jwt.ParserOption{
		jwt.WithStrictDecoding(), jwt.WithIssuer(i.name), jwt.WithExpirationRequired(), jwt.WithLeeway(i.leeway), jwt.WithTimeFunc(i.now),
	}
	i.anyAudience, i.ownAudience = newTokenCheck(checks...), newTokenCheck(append(checks, jwt.WithAudience(i.audience...))...)
	return i, nil
}

// Sign returns an access token.
func (i *Issuer) Sign(t TokenSpec) (string, error) {
	key := i.keys()[0]
	if key.sign == nil {
		return "", errors.New("auth: this Issuer only verifies; to sign, put a private key or a secret first in Keys")
	}
	var party string
	if t.UserID == "" && t.ClientID != "" {
		t.UserID, party = clientSubject+t.ClientID, inside.PartyClient
	} else if t.ThirdParty {
		party = inside.PartyThird
	}
	if err := checkID("user id", t.UserID); err != nil {
		return "", err
	}
	if err := checkScopes(t.Scopes); err != nil {
		return "", err
	}
	var room [768]byte
	payload, err := t.Claims.finish(i.openPayload(room[:0], &t, party))
	if err != nil {
		return "", err
	}
	return key.signed(key.header, payload)
}

func (k signingKey) signature(signed []byte) ([]byte, error) {
	if k.mac != nil {
		sum := k.mac.Sum("", signed)
		return sum[:], nil
	}
	return k.method.Sign(string(signed), k.sign)
}

// signed returns a JWT with a header that is encoded already.
func (k signingKey) signed(header string, payload []byte) (string, error) {
	var room [1024]byte
	token := base64.RawURLEncoding.AppendEncode(append(append(room[:0], header...), '.'), payload)
	signature, err := k.signature(token)
	if err != nil {
		return "", outage(err)
	}
	token = base64.RawURLEncoding.AppendEncode(append(token, '.'), signature)
	if len(token) > maxTokenBytes {
		return "", explain(ErrInvalidInput, "The access token would take %d bytes, and the limit is %d. Give it fewer claims.", len(token), maxTokenBytes)
	}
	return string(token), nil
}

// openPayload begins a JSON object with the standard claims.
func (i *Issuer) openPayload(b []byte, t *TokenSpec, party string) []byte {
	now, expires, audience := i.now(), t.ExpiresAt, t.Audience
	if expires.IsZero() {
		expires = now.Add(i.ttl)
	}
	if len(audience) == 0 {
		audience = i.audience
	}
	b = plainjson.TextField(append(b, '{'), "iss", i.name)
	b = plainjson.TextField(b, "sub", t.UserID)
	if len(audience) == 1 {
		b = plainjson.AppendText(plainjson.AppendName(b, "aud"), audience[0])
	} else {
		b = plainjson.TextsField(b, "aud", audience)
	}
	b = plainjson.IntField(b, "exp", expires.Unix())
	if !t.NotBefore.IsZero() {
		b = plainjson.IntField(b, "nbf", t.NotBefore.Unix())
	}
	b = plainjson.IntField(b, "iat", now.Unix())
	b = plainjson.TextField(b, "jti", secret.ID())
	b = plainjson.TextField(b, "sid", t.SessionID)
	b = plainjson.TextField(b, "scope", strings.Join(t.Scopes, " "))
	b = plainjson.TextsField(b, "amr", t.AMR)
	if !t.AuthTime.IsZero() {
		b = plainjson.IntField(b, "auth_time", t.AuthTime.Unix())
	}
	b = plainjson.TextField(b, "client_id", t.ClientID)
	return plainjson.TextField(b, "party", party)
}

// Verify checks a token's type, signature, issuer, audience and times. A token
// whose only fault is its age gives [ErrTokenExpired], and any other
// [ErrInvalidToken]. It then applies [Principal.CheckScopes].
func (i *Issuer) Verify(token string, scopes ...string) (Principal, error) {
	c, err := i.parse(token)
	if err != nil {
		return Principal{}, err
	}
	var authTime time.Time
	if c.AuthTime != nil {
		authTime = c.AuthTime.UTC()
	}
	p := Principal{
		UserID: c.Subject, SessionID: c.SessionID, AMR: c.AMR, AuthTime: authTime,
		Email: c.Email, EmailVerified: c.EmailVerified, Name: c.Name, Picture: c.Picture, Roles: c.Roles,
		Scopes: c.scopes(), ExpiresAt: c.ExpiresAt.UTC(), claims: c.raw,
	}.of(c.ClientID, c.Party)
	if err := p.CheckScopes(scopes...); err != nil {
		return Principal{}, err
	}
	return p, nil
}

// Authenticate verifies the request's bearer token. With it, [NewGuard] makes
// middleware for a service that has no store.
func (i *Issuer) Authenticate(r *http.Request, scopes ...string) (Principal, error) {
	token, err := BearerToken(r)
	if err != nil {
		return Principal{}, err
	}
	return i.Verify(token, scopes...)
}
