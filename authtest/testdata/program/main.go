// Program tries to get an Env outside a test, with a TB whose Fatalf returns.
package main

import (
	"fmt"
	"testing"

	"github.com/auth/auth/authtest"
)

type tb struct{ testing.TB }

func (tb) Helper()                           {}
func (tb) Cleanup(func())                    {}
func (tb) Fatalf(format string, args ...any) { fmt.Printf(format+"\n", args...) }

func main() {
	testing.Init()
	fmt.Println("got an Env:", authtest.New(tb{}) != nil)
}
