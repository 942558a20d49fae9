package faults_test

import (
	"fmt"
	"strings"
	"sync"
)

// event is something that the run counts, in the words of its report.
type event string

const (
	refreshed      event = "refreshes"
	lostReply      event = "lost replies, retried at once"
	lostReplyLate  event = "lost replies, retried after the window"
	hungUp         event = "requests given up in flight"
	raced          event = "refreshes sent to both servers at once"
	compared       event = "repeated replies compared for forks"
	killedA        event = "kills of server A"
	killedB        event = "kills of server B"
	killedDatabase event = "kills of the database"
	unavailable    event = "503 replies"
	replayedOlder  event = "replays detected: two generations back"
	replayedNoKey  event = "replays detected: late, without the key"
	replayedBadKey event = "replays detected: late, with another key"
	loggedOut      event = "revocations: logout by refresh token"
	loggedOutByJWT event = "revocations: logout by access token"
	revokedAll     event = "revocations: all of a user's sessions"
	stayedEnded    event = "ended sessions checked after the last crashes"
	stayedLive     event = "live sessions checked after the last crashes"

	noReply event = "transport errors"

	signedOut      event = "honest clients signed out"
	forked         event = "forks"
	missedReplay   event = "replays not detected"
	lostRevocation event = "revocations lost"
	unexpected     event = "unexpected replies"
	stuck          event = "requests that never got an answer"
)

// required lists what must happen for a run to have shown anything.
func required() []event {
	return []event{
		refreshed, lostReply, lostReplyLate, hungUp, raced, compared, killedA, killedB, killedDatabase, unavailable,
		replayedOlder, replayedNoKey, replayedBadKey, loggedOut, loggedOutByJWT, revokedAll, stayedEnded, stayedLive,
	}
}

func forbidden() []event {
	return []event{signedOut, forked, missedReplay, lostRevocation, unexpected, stuck}
}

type tally struct {
	mu       sync.Mutex
	counts   map[event]int
	examples []string // the first violations
}

func (t *tally) add(e event) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts[e]++
}

func (t *tally) violate(e event, format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts[e]++
	if len(t.examples) < 20 {
		t.examples = append(t.examples, string(e)+": "+fmt.Sprintf(format, args...))
	}
}

func (t *tally) count(e event) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.counts[e]
}

// violations returns the forbidden events that happened.
func (t *tally) violations() (found []event) {
	for _, e := range forbidden() {
		if t.count(e) > 0 {
			found = append(found, e)
		}
	}
	return found
}

func (t *tally) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	var b strings.Builder
	for _, e := range append(append(required(), noReply), forbidden()...) {
		fmt.Fprintf(&b, "%8d  %s\n", t.counts[e], e)
	}
	return b.String() + strings.Join(t.examples, "\n")
}
