// Package clients tests the Go client as real processes, against the example server.
package clients
