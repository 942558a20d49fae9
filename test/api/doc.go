// Package api holds the module's exported API in api.txt, with a test that fails when
// the code departs from it. docs/compatibility.md says how to record an addition.
package api
