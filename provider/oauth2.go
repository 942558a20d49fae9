package provider

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	"golang.org/x/oauth2"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/outbound"
)

// OAuth2Service describes a plain OAuth 2 service.
type OAuth2Service struct {
	AuthURL  string
	TokenURL string
	// Issuer, if set, must be the iss parameter of every callback (RFC 9207).
	Issuer string
	// InsecureNoPKCE is for a service that refuses PKCE's parameters.
	InsecureNoPKCE bool

	// Profile asks the service who has signed in. Subject must be an ID that never
	// changes or passes to another person. Set EmailVerified only if the service
	// vouches for the address: it lets the identity join an existing account.
	Profile func(ctx context.Context, api API) (auth.Identity, error)
}

// OAuth2 returns a provider for a service without OpenID Connect. It needs
// [Config.Name] and [Config.AuthStyle], and has no default scopes.
func OAuth2(s OAuth2Service, c Config) (auth.Provider, error) {
	if err := cmp.Or(outbound.CheckURL("OAuth2Service.AuthURL", s.AuthURL), outbound.CheckURL("OAuth2Service.TokenURL", s.TokenURL)); err != nil {
		return nil, fmt.Errorf("provider: %w", err)
	}
	switch {
	case c.AuthStyle != oauth2.AuthStyleInHeader && c.AuthStyle != oauth2.AuthStyleInParams:
		return nil, errors.New("provider: set Config.AuthStyle to oauth2.AuthStyleInHeader or oauth2.AuthStyleInParams, as the service's documentation says")
	case s.Profile == nil:
		return nil, errors.New("provider: OAuth2Service.Profile is nil; give a function that asks the service who has signed in")
	}
	return newService(preset{
		endpoints: endpoints{
			issuer: s.Issuer, promiseIss: s.Issuer != "", authURL: s.AuthURL, tokenURL: s.TokenURL, style: c.AuthStyle, pkce: !s.InsecureNoPKCE,
		},
		public: !s.InsecureNoPKCE, profile: s.Profile,
	}, c)
}

// API calls a service as the user who is signing in.
type API struct {
	client *http.Client
	token  *oauth2.Token

	_ [0]func() // not comparable, so that it can gain any field
}

// Get fetches url with the user's bearer token and decodes the JSON reply into v.
// A profile function can return its error as it is.
func (a API) Get(ctx context.Context, url string, v any) error {
	_, err := a.get(ctx, url, v)
	return err
}

func (a API) get(ctx context.Context, url string, v any) (status int, err error) {
	if outbound.CheckURL("url", url) != nil {
		return 0, providerFault("The address of the provider's profile is not an https URL.")
	}
	return fetchJSON(ctx, a.client, "profile", url, a.token.AccessToken, v)
}

// Token returns the token endpoint's reply, for a service that puts the user's ID
// there or needs a call that Get cannot make.
func (a API) Token() *oauth2.Token { return a.token }

// Format prints no token.
func (a API) Format(f fmt.State, _ rune) { _, _ = fmt.Fprint(f, "provider API") }
