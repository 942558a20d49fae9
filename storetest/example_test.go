package storetest_test

import (
	"testing"

	"github.com/auth/auth"
	"github.com/auth/auth/memstore"
	"github.com/auth/auth/storetest"
)

func ExampleRun() {
	_ = func(t *testing.T) { // one of the adapter's tests
		storetest.Run(t, func(*testing.T) auth.Store {
			return memstore.New() // an empty store of the adapter
		})
	}
}
