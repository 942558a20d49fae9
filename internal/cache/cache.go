// Package cache is a concurrent map with a bound on its memory.
package cache

import (
	"sync"
)

const (
	maxShards = 64
	// A small cache has fewer shards, so that its largest values still fit in one.
	minShardBytes = 128 << 10
	// slotCost is the memory that the map takes for one entry at its emptiest.
	slotCost = 80
)

// Cache maps 64-bit hashes to values. Two keys may share a hash, so a value
// must hold its key and the caller must compare it. When the cache is full,
// random entries make room: unlike recency, that needs no write on a hit, and a
// cycle through more keys than fit still has hits.
type Cache[V any] struct {
	limit  int // of one shard
	shards []shard[V]
}

type shard[V any] struct {
	mu    sync.RWMutex
	slots map[uint64]slot[V]
	size  int      // of the values
	peak  int      // the most slots so far: a map never gives their memory back
	_     [80]byte // each lock has a cache line to itself
}

type slot[V any] struct {
	value *V
	cost  int
}

// New returns a cache of at most limit bytes.
func New[V any](limit int) *Cache[V] {
	n := min(max(limit/minShardBytes, 1), maxShards)
	return &Cache[V]{limit: limit / n, shards: make([]shard[V], n)}
}

func (c *Cache[V]) shard(hash uint64) *shard[V] { return &c.shards[hash%uint64(len(c.shards))] }

// Get returns the value for a hash, or nil.
func (c *Cache[V]) Get(hash uint64) *V {
	s := c.shard(hash)
	s.mu.RLock()
	v := s.slots[hash].value
	s.mu.RUnlock()
	return v
}

// Put keeps a value that takes size bytes, unless it is too large to fit.
func (c *Cache[V]) Put(hash uint64, value *V, size int) {
	// The allocator rounds sizes up by as much as an eighth.
	cost := size + size/8
	s := c.shard(hash)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remove(hash)
	if cost+max(s.peak, 1)*slotCost > c.limit {
		return
	}
	for s.size+cost+max(s.peak, len(s.slots)+1)*slotCost > c.limit {
		for victim := range s.slots {
			s.remove(victim)
			break
		}
	}
	if s.slots == nil {
		s.slots = map[uint64]slot[V]{}
	}
	s.slots[hash] = slot[V]{value, cost}
	s.size += cost
	s.peak = max(s.peak, len(s.slots))
}

func (s *shard[V]) remove(hash uint64) {
	s.size -= s.slots[hash].cost
	delete(s.slots, hash)
}
