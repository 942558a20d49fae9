// Package bench measures the library beside its peers, in one run. "make bench" runs
// it at full size and prints the table. Without -full it runs tiny, and shows only
// that every contender works.
package bench
