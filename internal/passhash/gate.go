package passhash

import (
	"context"

	"golang.org/x/sync/semaphore"
)

// gate bounds the hashes that run and the calls that wait. It is first come, first served,
// so that small hashes do not starve a large one.
type gate struct {
	running        *semaphore.Weighted
	waiting        chan struct{}
	slots, slotKiB int
}

func newGate(slots, slotKiB, queue int) *gate {
	return &gate{semaphore.NewWeighted(int64(slots)), make(chan struct{}, queue), slots, slotKiB}
}

// enter waits for room for a hash of the given size. One that is larger than all slots together runs alone.
func (g *gate) enter(ctx context.Context, memoryKiB int) (leave func(), err error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	weight := int64(min(g.slots, max(1, (memoryKiB+g.slotKiB-1)/g.slotKiB)))
	if !g.running.TryAcquire(weight) {
		select {
		case g.waiting <- struct{}{}:
			defer func() { <-g.waiting }()
		default:
			return nil, ErrBusy
		}
		if err := g.running.Acquire(ctx, weight); err != nil {
			return nil, err
		}
	}
	return func() { g.running.Release(weight) }, nil
}
