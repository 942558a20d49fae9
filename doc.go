// Package auth gives an existing Go server everything about signing in.
package auth
