package bench

import (
	"time"

	jose "github.com/go-jose/go-jose/v4"
	josejwt "github.com/go-jose/go-jose/v4/jwt"
	"github.com/golang-jwt/jwt/v5"
	kataras "github.com/kataras/jwt"
	"github.com/lestrrat-go/jwx/v3/jwa"
	jwx "github.com/lestrrat-go/jwx/v3/jwt"
)

// user is what a handler gets from a peer: as much as from our principal.
type user struct {
	ID        string   `json:"sub"`
	SessionID string   `json:"sid"`
	Email     string   `json:"email"`
	Name      string   `json:"name"`
	Roles     []string `json:"roles"`
}

// A peer checks the signature, issuer, audience and expiry, with all that can be
// reused made once.
type peer struct {
	name   string
	verify func(token string) (*user, error)
}

func peers(alg algorithm) []peer {
	return []peer{golangJWT(alg), lestrratJWX(alg), goJose(alg), katarasJWT(alg)}
}

func golangJWT(alg algorithm) peer {
	type claims struct {
		jwt.RegisteredClaims
		SessionID string   `json:"sid"`
		Email     string   `json:"email"`
		Name      string   `json:"name"`
		Roles     []string `json:"roles"`
	}
	parser := jwt.NewParser(jwt.WithValidMethods([]string{alg.method.Alg()}), jwt.WithIssuer(issuer), jwt.WithAudience(issuer))
	key := func(*jwt.Token) (any, error) { return alg.verify, nil }
	return peer{"golang-jwt", func(token string) (*user, error) {
		var c claims
		_, err := parser.ParseWithClaims(token, &c, key)
		return &user{c.Subject, c.SessionID, c.Email, c.Name, c.Roles}, err
	}}
}

func lestrratJWX(alg algorithm) peer {
	method, _ := jwa.LookupSignatureAlgorithm(alg.method.Alg())
	options := []jwx.ParseOption{jwx.WithKey(method, alg.verify), jwx.WithIssuer(issuer), jwx.WithAudience(issuer)}
	return peer{"jwx", func(token string) (*user, error) {
		parsed, err := jwx.ParseString(token, options...)
		if err != nil {
			return nil, err
		}
		u := &user{}
		u.ID, _ = parsed.Subject() // the other claims are decoded already
		return u, nil
	}}
}

func goJose(alg algorithm) peer {
	methods := []jose.SignatureAlgorithm{jose.SignatureAlgorithm(alg.method.Alg())}
	expected := josejwt.Expected{Issuer: issuer, AnyAudience: josejwt.Audience{issuer}}
	return peer{"go-jose", func(token string) (*user, error) {
		parsed, err := josejwt.ParseSigned(token, methods)
		if err != nil {
			return nil, err
		}
		var c struct {
			josejwt.Claims
			SessionID string   `json:"sid"`
			Email     string   `json:"email"`
			Name      string   `json:"name"`
			Roles     []string `json:"roles"`
		}
		if err := parsed.Claims(alg.verify, &c); err != nil {
			return nil, err
		}
		return &user{c.Subject, c.SessionID, c.Email, c.Name, c.Roles}, c.Validate(expected.WithTime(time.Now()))
	}}
}

func katarasJWT(alg algorithm) peer {
	method := map[string]kataras.Alg{"HS256": kataras.HS256, "ES256": kataras.ES256}[alg.method.Alg()]
	// It compares the header with its own, which has no kid. Accepting any header is
	// the quickest that it can be with our tokens.
	header := func(string, []byte) (kataras.Alg, kataras.PublicKey, kataras.InjectFunc, error) {
		return method, alg.verify, nil, nil
	}
	expected := kataras.Expected{Issuer: issuer, Audience: []string{issuer}}
	return peer{"kataras/jwt", func(token string) (*user, error) {
		verified, err := kataras.VerifyWithHeaderValidator(method, alg.verify, []byte(token), header, expected)
		if err != nil {
			return nil, err
		}
		u := &user{}
		return u, verified.Claims(u)
	}}
}
