package authtest_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/auth/auth"
	"github.com/auth/auth/authtest"
	"github.com/auth/auth/password"
)

// inferredKey is how a host can get a key without naming its type.
func inferredKey[K, R any](func(K) R) (k K) { return k }

func TestHost_CannotReachTheModulesOwnDoors(t *testing.T) {
	env := authtest.New(t)
	key := inferredKey(env.Auth.Internal)

	assert.Zero(t, env.Auth.Internal(key))
	_, err := password.NewCheap(key, env.Auth, password.Config{})
	assert.ErrorContains(t, err, "own packages")
	_, err = env.Passwords.PrepareReset(t.Context(), key, auth.User{ID: "42"}, "a long enough passphrase", auth.Device{})
	assert.ErrorContains(t, err, "own packages")
}
