// Package cache is a concurrent map with a bound on its memory.
package cache

import (
	"math/rand/v2"
	"sync"
	"sync/atomic"
)

const (
	ways        = 16
	bucketBytes = ways * (8 + 8 + 4)
	// There are slots for values of this size. The real ones are larger, so that the
	// bytes run out first and a full bucket is rare.
	valueBytes = 400
)

// Cache maps 64-bit hashes to values. Two keys may share a hash, and a reader may
// race a writer, so a value must hold its key and the caller must compare it.
//
// A hit takes no lock and writes nothing, so cores do not slow each other down. That
// is why random entries make room, and not the least recently used; it also leaves
// hits in a cycle through more keys than fit.
type Cache[V any] struct {
	buckets atomic.Pointer[[]bucket[V]] // made by the first Put
	count   int
	limit   int // for the values

	_    [64]byte // writers stay off the readers' cache line
	mu   sync.Mutex
	size int
}

type bucket[V any] struct {
	// A value lies beside its hash, so that a hit waits for memory once.
	slots [ways]struct {
		hash  atomic.Uint64
		value atomic.Pointer[V]
	}
	costs [ways]int32
}

// New returns a cache of at most limit bytes.
func New[V any](limit int) *Cache[V] {
	count := max(1, limit/(ways*valueBytes))
	return &Cache[V]{count: count, limit: limit - count*bucketBytes*9/8}
}

// Get returns the value for a hash, or nil.
func (c *Cache[V]) Get(hash uint64) *V {
	buckets := c.buckets.Load()
	if buckets == nil {
		return nil
	}
	b := &(*buckets)[hash%uint64(len(*buckets))]
	for i := range b.slots {
		if b.slots[i].hash.Load() == hash {
			if v := b.slots[i].value.Load(); v != nil && b.slots[i].hash.Load() == hash {
				return v
			}
		}
	}
	return nil
}

// Put keeps a value that takes size bytes, unless it is too large to fit.
func (c *Cache[V]) Put(hash uint64, value *V, size int) {
	// The allocator rounds sizes up by as much as a fifth.
	cost := size + size/5
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.buckets.Load() == nil {
		c.buckets.Store(new(make([]bucket[V], c.count)))
	}
	buckets := *c.buckets.Load()
	b := &buckets[hash%uint64(len(buckets))]
	way := b.wayFor(hash)
	c.remove(b, way)
	if cost > c.limit {
		return
	}
	for c.size+cost > c.limit {
		c.remove(&buckets[rand.N(len(buckets))], rand.N(ways))
	}
	b.slots[way].hash.Store(hash)
	b.slots[way].value.Store(value)
	b.costs[way] = int32(cost)
	c.size += cost
}

// wayFor returns the slot that has the hash, or else the first free one, or else any.
func (b *bucket[V]) wayFor(hash uint64) int {
	way := rand.N(ways)
	for i := ways - 1; i >= 0; i-- {
		if b.slots[i].value.Load() == nil {
			way = i
		} else if b.slots[i].hash.Load() == hash {
			return i
		}
	}
	return way
}

func (c *Cache[V]) remove(b *bucket[V], way int) {
	if b.slots[way].value.Swap(nil) != nil {
		c.size -= int(b.costs[way])
	}
}
