package provider

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/remotekeys"
)

const idTokenLeeway = time.Minute

func (s *service) openIDIdentity(ctx context.Context, e endpoints, api API, nonce string) (auth.Identity, error) {
	raw, _ := api.token.Extra("id_token").(string)
	if raw == "" {
		return auth.Identity{}, providerFault("The provider's reply has no ID token.")
	}
	claims, err := s.verifyIDToken(ctx, e, raw, nonce)
	if err != nil {
		return auth.Identity{}, err
	}
	id := standardIdentity(claims)
	lacking := id.Email == "" && slices.Contains(s.scopes, "email") || id.Name == "" && slices.Contains(s.scopes, "profile")
	if e.userinfoURL == "" || !lacking {
		return id, nil
	}
	var info auth.Extra
	if err := api.Get(ctx, e.userinfoURL, &info); err != nil {
		return auth.Identity{}, err
	}
	if profileText(info, "sub") != id.Subject { // OIDC Core §5.3.2
		return auth.Identity{}, providerFault("The provider's profile has another subject than its ID token.")
	}
	// An address and the word that it is verified must come from the same reply.
	if id.Email == "" {
		delete(claims, "email")
		delete(claims, "email_verified")
	} else if profileText(info, "email") != id.Email {
		delete(info, "email_verified")
	}
	merged := auth.Extra{}
	maps.Copy(merged, info)
	for name, value := range claims {
		if _, filled := info[name]; !filled || value != nil && value != "" {
			merged[name] = value
		}
	}
	return standardIdentity(merged), nil
}

// verifyIDToken follows OIDC Core §3.1.3.7.
func (s *service) verifyIDToken(ctx context.Context, e endpoints, raw, nonce string) (auth.Extra, error) {
	claims := jwt.MapClaims{}
	_, err := jwt.ParseWithClaims(raw, claims, s.keys.Keyfunc(ctx), jwt.WithJSONNumber(),
		jwt.WithExpirationRequired(), jwt.WithTimeFunc(s.config.Now), jwt.WithLeeway(idTokenLeeway))
	p := auth.Extra(claims)
	audience, _ := claims.GetAudience()
	_, hasParty := claims["azp"]
	switch {
	case errors.Is(err, remotekeys.ErrUnavailable):
		return nil, providerDown(err)
	case errors.Is(err, jwt.ErrTokenInvalidClaims):
		return nil, providerFault("The provider's ID token has expired, has no expiry or is not valid yet. Check this server's clock.")
	case err != nil:
		return nil, providerFault("The ID token does not have the provider's signature.")
	case !s.isIssuer(e, profileText(p, "iss")):
		return nil, providerFault("The ID token is from another issuer.")
	case !slices.Contains(audience, s.config.ClientID):
		return nil, providerFault("The ID token is for another audience.")
	case (hasParty || len(audience) > 1) && profileText(p, "azp") != s.config.ClientID:
		return nil, providerFault("The ID token does not name this client as its authorized party.")
	case nonce == "" || profileText(p, "nonce") != nonce:
		return nil, providerFault("The ID token does not have this sign-in's nonce.")
	}
	return p, nil
}

func standardIdentity(p auth.Extra) auth.Identity {
	parts := strings.TrimSpace(profileText(p, "given_name") + " " + profileText(p, "family_name"))
	return auth.Identity{
		Subject: profileText(p, "sub"), Email: profileText(p, "email"), EmailVerified: profileFlag(p, "email_verified"),
		Name: cmp.Or(profileText(p, "name"), parts, profileText(p, "preferred_username")), Picture: profileText(p, "picture"), Profile: p,
	}
}

// profileText reads a string, or a number with all its digits.
func profileText(p auth.Extra, key string) string {
	switch v := p[key].(type) {
	case string:
		return v
	case json.Number:
		return v.String()
	}
	return ""
}

// profileFlag reads a boolean, which several services send as a string.
func profileFlag(p auth.Extra, key string) bool {
	yes, _ := p[key].(bool)
	return yes || strings.EqualFold(profileText(p, key), "true") || profileText(p, key) == "1"
}
