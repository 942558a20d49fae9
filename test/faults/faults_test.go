package faults_test

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/auth/auth/internal/testdb"
	"github.com/auth/auth/internal/testproc"
)

var (
	refreshes = flag.Int("refreshes", 2000, "the least number of refreshes on each store")
	seed      = flag.Uint64("seed", 1, "seeds the choices of clients and faults")
)

const (
	clients           = 48
	refreshesPerRound = 5000 // a round kills each process once
	exampleServer     = "github.com/auth/auth/examples/server"
)

func TestFaults_PromisesHold(t *testing.T) {
	program := testproc.Build(t, exampleServer)
	t.Run("postgres", func(t *testing.T) {
		run(t, startCluster(t, program, onPostgres(t, testdb.Postgres(t, testdb.Durable())), retryWindow))
	})
	t.Run("redis", func(t *testing.T) {
		run(t, startCluster(t, program, onRedis(t, testdb.Redis(t, testdb.Durable())), retryWindow))
	})
}

func run(t *testing.T, c *cluster) {
	began := time.Now()
	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute+time.Duration(*refreshes)*20*time.Millisecond)
	var working sync.WaitGroup
	defer working.Wait()
	defer cancel()

	var enough atomic.Bool
	devices := make([]*device, clients)
	for id := range devices {
		d := &device{client: c.client(id), id: id}
		devices[id] = d
		working.Go(func() { d.work(ctx, &enough) })
	}
	injectCrashes(ctx, t, c)
	enough.Store(true)
	working.Wait()

	// Whatever was acknowledged must also outlive the loss of every process.
	for _, which := range crashes() {
		c.crash(t, which, 0)
	}
	for _, d := range devices {
		working.Go(func() { d.audit(ctx) })
	}
	working.Wait()

	t.Logf("seed %d, %d clients, %s:\n%s", *seed, clients, time.Since(began).Round(time.Millisecond), &c.tally)
	assert.NoError(t, ctx.Err(), "the run did not finish")
	assert.Empty(t, c.violations())
	assert.GreaterOrEqual(t, c.count(refreshed), *refreshes)
	for _, e := range required() {
		assert.Positive(t, c.count(e), "the run had no %s", e)
	}
}

// injectCrashes spreads kills over the refreshes, so that a run of any size and on
// any machine has each kind under load. It stops at the first violation.
func injectCrashes(ctx context.Context, t *testing.T, c *cluster) {
	random := rand.New(rand.NewPCG(*seed, clients))
	var plan []event
	for range max(1, *refreshes/refreshesPerRound) {
		for _, i := range random.Perm(len(crashes())) {
			plan = append(plan, crashes()[i])
		}
	}
	reach := func(target int) bool {
		for len(c.violations()) == 0 && pause(ctx, 5*time.Millisecond) {
			if c.count(refreshed) >= target {
				return true
			}
		}
		return false
	}
	step := *refreshes / (len(plan) + 1)
	for i, which := range plan {
		if !reach(max((i+1)*step, c.count(refreshed)+clients)) {
			return
		}
		c.crash(t, which, time.Duration(random.Int64N(int64(2*retryWindow))))
	}
	reach(max(*refreshes, c.count(refreshed)+clients))
}

// device is a client that goes through one session after another.
type device struct {
	*client
	id          int
	live, ended []*session
}

func (d *device) work(ctx context.Context, enough *atomic.Bool) {
	var checks sync.WaitGroup
	defer checks.Wait()
	// Taken in turn, so that the shortest run has them all.
	fates := []event{stayedLive, replayedOlder, loggedOut, replayedNoKey, loggedOutByJWT, replayedBadKey, revokedAll}
	for n := d.id; !enough.Load(); n++ {
		// A device's sessions share a user, so an end that takes too many shows.
		fate, user := fates[n%len(fates)], fmt.Sprint("user-", d.id)
		if fate == revokedAll {
			user += "-revoked"
		}
		s := d.signIn(ctx, user)
		if s == nil {
			return
		}
		for left := 2 + d.rand.IntN(40); left > 0 && (!enough.Load() || len(s.tokens) < 3); left-- {
			if !d.refresh(ctx, s, d.mishap()) {
				return
			}
		}
		if fate == stayedLive {
			d.live = append(d.live, s)
			continue
		}
		if !d.end(ctx, s, fate) {
			return
		}
		d.ended = append(d.ended, s)
		checks.Go(func() { d.checkEnded(ctx, s) })
	}
}

func (d *device) audit(ctx context.Context) {
	for _, s := range d.ended {
		if !d.checkEnded(ctx, s) {
			return
		}
		d.add(stayedEnded)
	}
	for _, s := range d.live {
		if !d.checkLive(ctx, s) || !d.refresh(ctx, s, "") {
			return
		}
		d.add(stayedLive)
	}
}
