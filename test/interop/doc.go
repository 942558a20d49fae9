// Package interop tests the library against implementations that others wrote.
// "make test" installs them.
package interop
