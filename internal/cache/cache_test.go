package cache_test

import (
	"math/rand/v2"
	"runtime"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/auth/auth/internal/cache"
)

func TestPut_ReplacesAndNeverLeavesTheOldValue(t *testing.T) {
	c := cache.New[int](1 << 20)
	assert.Nil(t, c.Get(1))
	c.Put(2, new(-1), 8)
	for i := range 20_000 {
		c.Put(1, new(i), 100)
	}
	assert.Equal(t, new(19_999), c.Get(1))
	assert.Equal(t, new(-1), c.Get(2), "replacing takes no more room")

	c.Put(1, new(0), 2<<20)
	assert.Nil(t, c.Get(1))
}

func TestPut_LargeValueFitsASmallCache(t *testing.T) {
	c := cache.New[int](400 << 10)
	c.Put(1, new(1), 60<<10)
	assert.NotNil(t, c.Get(1))
}

func TestPut_HeapStaysUnderTheLimitAsSizesChange(t *testing.T) {
	heap := func() int {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return int(m.HeapAlloc)
	}
	const limit = 2 << 20
	random := rand.New(rand.NewPCG(1, 2))
	before := heap()
	c := cache.New[[]byte](limit)
	for _, size := range []int{100, 4097, 300} {
		for range 10 * limit / size {
			c.Put(random.Uint64(), new(make([]byte, size)), size+24)
		}
		used := heap() - before
		assert.Less(t, used, limit, "values of %d bytes", size)
		assert.Greater(t, used, limit/3, "values of %d bytes", size)
	}
	runtime.KeepAlive(c)
}

func TestGet_ConcurrentCallersGetTheValueOfTheirHash(t *testing.T) {
	c := cache.New[uint64](8 << 10)
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for hash := range uint64(2000) {
				c.Put(hash, &hash, 8)
				if v := c.Get(hash); v != nil {
					assert.Equal(t, hash, *v)
				}
			}
		})
	}
	wg.Wait()
}
