package throttle_test

import (
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth/internal/throttle"
)

func TestTake_AllowsTheBurstAndThenTheRate(t *testing.T) {
	l, now := throttle.New(10, 5), time.Now()
	var passed atomic.Int64
	var wg sync.WaitGroup
	for range 200 {
		wg.Go(func() {
			if l.Take("a", now) == 0 {
				passed.Add(1)
			}
		})
	}
	wg.Wait()
	require.EqualValues(t, 50, passed.Load())

	var others int
	for i := range 1000 {
		if l.Take(fmt.Sprint(i), now) == 0 {
			others++
		}
	}
	require.Greater(t, others, 990, "few keys share its slot")
	require.Equal(t, 100*time.Millisecond, l.Take("a", now))
	now = now.Add(100 * time.Millisecond)
	require.Zero(t, l.Take("a", now))
	require.Positive(t, l.Take("a", now))
	require.Zero(t, l.Take("a", now.Add(-time.Hour)), "a clock set back blocks nobody")
}
