package auth

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

// Watch returns a context that ends when the session does, on whichever process
// it is ended, within [Config.RevocationBound]. Use it to close a WebSocket or a
// stream. [context.Cause] is then [ErrSessionEnded]. It is [ErrUnavailable] if
// the session could not be checked for a minute, or a was closed. Call stop to
// release the watch.
//
// A session that has ended already gives ErrSessionEnded at once.
func (a *Auth) Watch(ctx context.Context, userID, sessionID string) (watch context.Context, stop context.CancelFunc, err error) {
	if checkID("user id", userID) != nil || checkID("session id", sessionID) != nil {
		return nil, nil, ErrSessionEnded
	}
	now := a.clock()
	state, err := a.live.get(ctx, a.live.key(userID, sessionID), now)
	if err != nil {
		return nil, nil, err
	}
	watch, cancel := context.WithCancelCause(ctx)
	w := &watcher{state: state, checked: now, cancel: cancel}
	a.watches.add(w)
	context.AfterFunc(watch, func() { a.watches.remove(w) })
	return watch, func() { cancel(nil) }, nil
}

// watches looks over all watchers at each poll of the change log. That costs a
// few loads for each, and a read only for those whose user has changed.
type watches struct {
	live  *liveSessions
	tasks *tasks

	mu   sync.Mutex
	all  map[*watcher]bool
	kick chan struct{} // nil while no goroutine runs
}

type watcher struct {
	state   *sessionState
	checked time.Time
	cancel  context.CancelCauseFunc
}

func errClosed() error { return outage(errors.New("the Auth has been closed")) }

func (ws *watches) add(w *watcher) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if ws.kick == nil {
		kick := make(chan struct{}, 1)
		if !ws.tasks.start(func(ctx context.Context) { ws.run(ctx, kick) }) {
			w.cancel(errClosed())
			return
		}
		ws.all, ws.kick = map[*watcher]bool{}, kick
	}
	ws.all[w] = true
}

func (ws *watches) remove(w *watcher) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	delete(ws.all, w)
}

// wake spares a local change the wait for the next poll.
func (ws *watches) wake() {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	select {
	case ws.kick <- struct{}{}:
	default:
	}
}

func (ws *watches) run(ctx context.Context, kick <-chan struct{}) {
	for {
		select {
		case <-kick:
		case <-time.After(ws.live.changes.bound / pollsPerBound):
		case <-ctx.Done():
		}
		ws.mu.Lock()
		all := slices.Collect(maps.Keys(ws.all))
		done := len(all) == 0 || ctx.Err() != nil
		if done {
			ws.all, ws.kick = nil, nil
		}
		ws.mu.Unlock()
		if done {
			for _, w := range all {
				w.cancel(errClosed())
			}
			return
		}
		ws.check(ctx, all)
	}
}

func (ws *watches) check(ctx context.Context, all []*watcher) {
	changes := ws.live.changes
	// A watch is looked at only once a round, so it must stop trusting the log
	// early enough for the next round and its read to fall within the bound.
	current := changes.current(ctx) && changes.confirmedFor(2*changes.bound/pollsPerBound)
	now := ws.live.clock()
	var changed, due []*watcher
	for _, w := range all {
		switch {
		case w.state.epoch != changes.epoch(w.state.key.stripe):
			changed = append(changed, w)
		case !current || !ws.live.holds(w.state, now):
			due = append(due, w)
		default:
			w.checked = now
		}
	}
	// Routine reads come last, the longest unchecked first, and get only a slice
	// of time: they must not hold up a revocation. An outage ends the round.
	slices.SortFunc(due, func(x, y *watcher) int { return x.checked.Compare(y.checked) })
	deadline := time.Now().Add(changes.bound / pollsPerBound)
	g, round := errgroup.WithContext(ctx)
	g.SetLimit(16)
	for i, w := range append(changed, due...) {
		if round.Err() != nil || i >= len(changed) && time.Now().After(deadline) {
			break
		}
		g.Go(func() error { return ws.reread(ctx, w, now, current) })
	}
	if err := g.Wait(); err != nil {
		for _, w := range all {
			if now.Sub(w.checked) > sessionMaxAge {
				w.cancel(err)
			}
		}
	}
}

func (ws *watches) reread(ctx context.Context, w *watcher, now time.Time, current bool) error {
	state, err := ws.live.find(ctx, w.state.key, now, current)
	switch {
	case errors.Is(err, ErrSessionEnded):
		w.cancel(err)
	case err != nil:
		return err
	default:
		w.state, w.checked = state, now
	}
	return nil
}
