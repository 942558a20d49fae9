package limits

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// noise is what two runs of one call may differ by, in bytes allocated.
const noise = 512

// limit is a size past which a call is refused.
type limit struct {
	name    string
	size    int
	refusal string // part of the error
	// call prepares an input of size n, and returns the call to measure.
	call func(n int) func() error
	// copies is how often the call may copy the excess. It is zero but for a few of
	// the host's own values, which are measured once they are encoded or decoded.
	copies int
}

// check demands that each limit is where it is documented, and that ten times as much
// gets the same refusal for no more memory than one too many.
func check(t *testing.T, limits ...limit) {
	for _, l := range limits {
		t.Run(l.name, func(t *testing.T) {
			require.NotContains(t, fmt.Sprint(l.call(l.size)()), l.refusal)
			over, tenfold := l.call(l.size+1), l.call(10*l.size)
			for _, call := range []func() error{over, tenfold} {
				err := call()
				require.ErrorContains(t, err, l.refusal)
				require.Less(t, len(err.Error()), 400, "the refusal repeats the input")
			}
			requireFlat(t, over, tenfold, l.copies*9*l.size)
		})
	}
}

func requireFlat(t *testing.T, small, large func() error, allowance int) {
	t.Helper()
	base := min(allocated(small), allocated(small), allocated(small))
	most, got := base+base/50+noise+allowance, allocated(large)
	// The least of several runs counts: other goroutines allocate too, and pools lose their content.
	for try := 0; got > most && try < 50; try++ {
		got = min(got, allocated(large))
	}
	t.Logf("%d bytes allocated, and %d for ten times the input", base, got)
	require.LessOrEqual(t, got, most)
}

func allocated(call func() error) int {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_ = call()
	runtime.ReadMemStats(&after)
	return int(after.TotalAlloc - before.TotalAlloc)
}

// retained returns the bytes that are still in use.
func retained() int {
	var m runtime.MemStats
	runtime.GC()
	runtime.GC() // pools take two
	runtime.ReadMemStats(&m)
	return int(m.HeapAlloc)
}

func letters(n int) string { return strings.Repeat("a", n) }

// padded puts letters between two ends, up to n bytes in all.
func padded(n int, start, end string) string { return start + letters(n-len(start)-len(end)) + end }

// text makes a limit's call from one that takes n bytes with the given ends.
func text(start, end string, call func(string) error) func(int) func() error {
	return func(n int) func() error {
		s := padded(n, start, end)
		return func() error { return call(s) }
	}
}

func number(call func(int) error) func(int) func() error {
	return func(n int) func() error { return func() error { return call(n) } }
}

func errOf[T any](_ T, err error) error { return err }

// counted is a body that notes how much of it was read.
type counted struct {
	text string
	read int
}

func (c *counted) Read(p []byte) (int, error) {
	n, err := strings.NewReader(c.text[c.read:]).Read(p)
	c.read += n
	return n, err
}

func (*counted) Close() error { return nil }
