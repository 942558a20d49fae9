// Package cache is a concurrent map with a bound on its memory.
package cache

import (
	"sync"
)

const (
	shards = 64
	// slotCost is the memory that the map takes for one entry at its emptiest.
	slotCost = 80
)

// Cache maps 64-bit hashes to values. Two keys may share a hash, so a value
// must hold its key and the caller must compare it. When the cache is full,
// random entries make room: unlike recency, that needs no write on a hit, and a
// cycle through more keys than fit still has hits.
type Cache[V any] struct {
	limit  int // of one shard
	shards [shards]shard[V]
}

type shard[V any] struct {
	mu    sync.RWMutex
	slots map[uint64]slot[V]
	size  int
	_     [88]byte // each lock has a cache line to itself
}

type slot[V any] struct {
	value *V
	cost  int
}

// New returns a cache of at most limit bytes.
func New[V any](limit int) *Cache[V] { return &Cache[V]{limit: limit / shards} }

// Get returns the value for a hash, or nil.
func (c *Cache[V]) Get(hash uint64) *V {
	s := &c.shards[hash%shards]
	s.mu.RLock()
	v := s.slots[hash].value
	s.mu.RUnlock()
	return v
}

// Put keeps a value that takes size bytes, unless it is too large to fit.
func (c *Cache[V]) Put(hash uint64, value *V, size int) {
	// The allocator rounds sizes up by as much as an eighth.
	cost := size + size/8 + slotCost
	s := &c.shards[hash%shards]
	s.mu.Lock()
	defer s.mu.Unlock()
	s.remove(hash)
	if cost > c.limit {
		return
	}
	for s.size+cost > c.limit {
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
}

func (s *shard[V]) remove(hash uint64) {
	s.size -= s.slots[hash].cost
	delete(s.slots, hash)
}
