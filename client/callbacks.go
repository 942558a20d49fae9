package client

import (
	"sync"
	"time"
)

// callbackPatience is how long a callback can hold up the next one.
const callbackPatience = time.Second

// callbacks runs the host's functions in order, apart from whoever caused them.
type callbacks struct {
	mu   sync.Mutex
	last chan struct{} // closed when the next one may start
}

func (q *callbacks) run(f func()) {
	if f == nil {
		return
	}
	done := make(chan struct{})
	q.mu.Lock()
	previous := q.last
	q.last = done
	q.mu.Unlock()
	go func() {
		if previous != nil {
			<-previous
		}
		release := sync.OnceFunc(func() { close(done) })
		defer release()
		defer time.AfterFunc(callbackPatience, release).Stop()
		defer func() { _ = recover() }()
		f()
	}()
}
