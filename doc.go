// Package auth gives an existing Go server everything about signing in.
//
// Start with [New]. An [Auth] turns a user id into tokens ([Auth.SignIn]),
// guards routes ([Auth.Require], [FromContext]), renews tokens ([Auth.Refresh])
// and ends sessions ([Auth.RevokeAll]). That is all that a host with its own
// user table needs. For accounts with passwords add package password, and for
// ready-made routes and pages package authhttp. The stores are in packages
// memstore, pgstore and redisstore, and package authtest is for the host's tests.
//
// Two pieces work alone: [Issuer] signs and verifies access tokens with no
// store, and [RefreshRotator] rotates refresh tokens with only a session store.
// A second service that only verifies tokens gives gateway.NewRemoteIssuer to
// [NewGuard].
//
// Errors are of type [Error] and carry their HTTP status. [ErrUnavailable]
// means an outage and never a wrong credential.
//
// Only the author of a store adapter needs [Store] and its records.
package auth
