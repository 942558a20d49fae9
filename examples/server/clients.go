package main

import (
	"os"
	"strings"

	"github.com/auth/auth/oauthserver"
)

// oauthClients are the host's own command-line app and, if it has a secret, a service.
func oauthClients() oauthserver.Config {
	clients := []oauthserver.Client{{
		ID: "cli", Name: "Example CLI", FirstParty: true,
		RedirectURIs: []string{"http://127.0.0.1/callback", "http://localhost/callback"}, // on any port
		Grants:       []oauthserver.Grant{oauthserver.AuthorizationCode, oauthserver.RefreshToken, oauthserver.DeviceCode},
		Scopes:       []string{"openid", "profile", "email"},
	}}
	if secret := strings.TrimSpace(os.Getenv("API_CLIENT_SECRET")); secret != "" {
		clients = append(clients, oauthserver.Client{
			ID: "api", Secrets: []string{secret}, Introspect: true,
			Grants: []oauthserver.Grant{oauthserver.ClientCredentials},
			Scopes: []string{"api:read"},
		})
	}
	return oauthserver.Config{Clients: clients}
}
