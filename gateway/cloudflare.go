package gateway

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
)

// CloudflareAccessConfig configures [NewCloudflareAccess]. Team and Audience are
// required. The other fields are those of [Config].
type CloudflareAccessConfig struct {
	Team     string   // "acme", for acme.cloudflareaccess.com
	Audience []string // the applications' AUD tags

	TrustedOrigins []string
	Check          func(ctx context.Context, p *auth.Principal) error
	HTTPClient     *http.Client
	Now            func() time.Time
}

// NewCloudflareAccess returns a Gateway for the Cf-Access-Jwt-Assertion header.
// A service token gives a principal with a ClientID and no UserID. Access sends
// no roles: give them in Check.
func NewCloudflareAccess(c CloudflareAccessConfig) (*Gateway, error) {
	const domain = ".cloudflareaccess.com"
	team := strings.TrimRight(strings.ToLower(strings.TrimSpace(c.Team)), "/")
	team = strings.TrimSuffix(strings.TrimPrefix(team, "https://"), domain)
	if team == "" || strings.Trim(team, "abcdefghijklmnopqrstuvwxyz0123456789-") != "" {
		return nil, errors.New(`gateway: CloudflareAccessConfig.Team is not a team name; give "acme" for acme.cloudflareaccess.com`)
	}
	issuer := "https://" + team + domain
	return gatewayFor("CloudflareAccessConfig", Config{
		Issuer: issuer, Audience: c.Audience, JWKSURL: issuer + "/cdn-cgi/access/certs", Header: "Cf-Access-Jwt-Assertion",
		Type: "JWT", TrustedOrigins: c.TrustedOrigins, Check: c.Check, HTTPClient: c.HTTPClient, Now: c.Now,
	}, cloudflarePrincipal)
}

func cloudflarePrincipal(c *foreignClaims) (auth.Principal, error) {
	email, client := c.text("email"), c.text("common_name")
	switch {
	case c.text("type") != "app": // "org" is the team's session, which has passed no application's policy
		return auth.Principal{}, core.Explain(auth.ErrInvalidToken, "The token is not an application token of Cloudflare Access.")
	case c.Subject != "":
		return auth.Principal{UserID: c.Subject, Email: email, EmailVerified: email != ""}, nil
	case client != "":
		return auth.Principal{ClientID: client}, nil
	}
	return auth.Principal{}, core.Explain(auth.ErrInvalidToken, "The token names no user and no service.")
}
