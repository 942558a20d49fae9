package bench

import (
	"flag"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

var full = flag.Bool("full", false, "run at full size and print the table")

// sized returns the first value in a full run.
func sized[T any](large, tiny T) T {
	if *full {
		return large
	}
	return tiny
}

// contender does one piece of work. No two callers get the same i, which counts up
// across rounds.
type contender struct {
	name string
	op   func(i int) error
	// callers and cores override those of the race.
	callers, cores int
}

type result struct {
	name string
	ns   float64 // wall time for each operation, the median of the rounds
}

func (r result) String() string { return r.name + " " + duration(r.ns) }

func duration(ns float64) string {
	if ns >= 1e6 {
		return fmt.Sprintf("%.3g ms", ns/1e6)
	}
	return fmt.Sprintf("%.3g µs", ns/1e3)
}

// race runs the contenders in turn, round after round, so that a slow spell of the
// machine hits them all. The first round warms up and does not count.
func race(t *testing.T, callers int, slice time.Duration, contenders ...contender) []result {
	t.Helper()
	slice = sized(slice, 2*time.Millisecond)
	times, next := make([][]float64, len(contenders)), make([]atomic.Int64, len(contenders))
	for round := range 1 + sized(5, 1) {
		for k, c := range contenders {
			runtime.GC()
			cores := runtime.GOMAXPROCS(c.cores)
			ns, err := c.run(max(callers, c.callers), slice, &next[k])
			runtime.GOMAXPROCS(cores)
			require.NoError(t, err, c.name)
			if round > 0 {
				times[k] = append(times[k], ns)
			}
		}
	}
	results := make([]result, len(contenders))
	for k, c := range contenders {
		results[k] = result{c.name, quantile(times[k], 0.5)}
	}
	t.Log(results)
	return results
}

func (c contender) run(callers int, slice time.Duration, next *atomic.Int64) (float64, error) {
	var g errgroup.Group
	first, began := next.Load(), time.Now()
	for range callers {
		g.Go(func() error {
			// Quick work is taken in batches, or the clock and the counter would be measured.
			for batch := int64(1); time.Since(began) < slice || next.Load() == first; {
				start, end := time.Now(), next.Add(batch)
				for i := end - batch; i < end; i++ {
					if err := c.op(int(i)); err != nil {
						return err
					}
				}
				if time.Since(start) < 50*time.Microsecond && batch < 256 {
					batch *= 2
				}
			}
			return nil
		})
	}
	err := g.Wait()
	return float64(time.Since(began)) / float64(next.Load()-first), err
}

func quantile(values []float64, q float64) float64 {
	return slices.Sorted(slices.Values(values))[int(q*float64(len(values)))]
}

func fastest(results []result) result {
	return slices.MinFunc(results, func(a, b result) int { return int(a.ns - b.ns) })
}

// times does f for each of n numbers, on 16 goroutines.
func times(t *testing.T, n int, f func(i int) error) {
	t.Helper()
	var g errgroup.Group
	var next atomic.Int64
	for range 16 {
		g.Go(func() error {
			for i := next.Add(1); i <= int64(n); i = next.Add(1) {
				if err := f(int(i - 1)); err != nil {
					return err
				}
			}
			return nil
		})
	}
	require.NoError(t, g.Wait())
}

var table []string

func report(work, ours, beside, outcome, target string, met bool) {
	if !met {
		target += ", **missed**"
	}
	table = append(table, "| "+strings.Join([]string{work, ours, beside, outcome, target}, " | ")+" |")
}

func reportSpeed(work string, ours, beside result, least float64) {
	ratio := beside.ns / ours.ns
	report(work, duration(ours.ns), beside.String(), fmt.Sprintf("%.3g× as fast", ratio), fmt.Sprintf("%g×", least), ratio >= least)
}

func reportTime(work string, ours, beside result, most float64) {
	ratio := ours.ns / beside.ns
	report(work, duration(ours.ns), beside.String(), fmt.Sprintf("%.3g× the time", ratio), fmt.Sprintf("at most %g×", most), ratio <= most)
}

func TestMain(m *testing.M) {
	code := m.Run()
	if *full {
		fmt.Printf("\n%s, %d cores\n\n| Work | Ours | Beside | Result | Target |\n|---|---|---|---|---|\n%s\n\n",
			runtime.Version(), runtime.NumCPU(), strings.Join(table, "\n"))
	}
	os.Exit(code)
}
