package main

import (
	"errors"

	"github.com/auth/auth"
	"github.com/auth/auth/memstore"
)

func openStore(s settings) (auth.Store, error) {
	if s.store == "memory" {
		return memstore.New(), nil
	}
	// The value is not repeated, as a database URL may hold a password.
	return nil, errors.New(`-store must be "memory"`)
}
