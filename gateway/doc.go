// Package gateway accepts the word of something else that signs people in. It needs no
// store and no secret.
//
// For this library's own tokens in a second service, start with [NewRemoteIssuer]. For
// another issuer's JWTs use [New] or [NewCloudflareAccess], and for a proxy's headers
// [NewProxy] or [NewAzureEasyAuth]. Give the result to [auth.NewGuard] for middleware.
package gateway
