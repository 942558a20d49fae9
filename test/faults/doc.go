// Package faults holds the fault run: many clients refresh against two real
// servers on one real database, while replies are lost and processes are killed.
//
//	go test ./faults -v -timeout 0 -run Faults/postgres -refreshes 100000
//
// The flag -seed fixes the choices of clients and faults, though not their timing.
package faults
