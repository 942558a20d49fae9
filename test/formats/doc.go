// Package formats holds what each release stored and issued, with tests that this
// version can still use all of it. docs/compatibility.md says how to add to them.
package formats
