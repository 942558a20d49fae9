// Package provider signs users in through outside services.
//
// Start with a preset: [Google], [Discord], [Twitch], [Apple], [GitHub] or
// [Microsoft]. Give it the credentials that the service issued, and put the
// result in auth.Config.Providers. For another service use [OIDC], or [OAuth2] if
// it has no OpenID Connect. No constructor makes a call, so a service that is down
// does not stop the host from starting.
//
// [Steam] checks a game's session tickets.
//
// The presets follow each service's documentation. They were not tried against the
// live services.
package provider
