// Package testpass makes password services for tests.
package testpass

import (
	"github.com/auth/auth"
	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/password"
)

// New is password.New with hashes of trivial cost.
func New(a *auth.Auth, c password.Config) (*password.Service, error) {
	inside.Put(&c, true)
	return password.New(a, c)
}
