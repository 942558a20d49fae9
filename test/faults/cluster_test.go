package faults_test

import (
	"crypto/rand"
	"log/slog"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/testdb"
	"github.com/auth/auth/internal/testproc"
	"github.com/auth/auth/pgstore"
	"github.com/auth/auth/redisstore"
)

// The servers are other processes with their own clocks, so these pass in real time.
const (
	retryWindow     = 250 * time.Millisecond
	pastWindow      = retryWindow + 20*time.Millisecond
	revocationBound = time.Second
)

const publicURL = "http://127.0.0.1" // only names the issuer

type database struct {
	*testdb.Server
	store auth.Store
}

func onPostgres(t *testing.T, server *testdb.Server) database {
	pool, err := pgxpool.New(t.Context(), server.URL())
	require.NoError(t, err)
	t.Cleanup(pool.Close)
	store, err := pgstore.New(pool, pgstore.Config{})
	require.NoError(t, err)
	require.NoError(t, store.Migrate(t.Context()))
	return database{server, store}
}

func onRedis(t *testing.T, server *testdb.Server) database {
	store, err := redisstore.New(dialRedis(t, server), redisstore.Config{})
	require.NoError(t, err)
	return database{server, store}
}

func dialRedis(t *testing.T, server *testdb.Server) *redis.Client {
	client := redis.NewClient(&redis.Options{Addr: server.Addr(), ContextTimeoutEnabled: true})
	t.Cleanup(func() { _ = client.Close() })
	return client
}

// cluster is two example servers on one database, and the record of what they did.
type cluster struct {
	tally
	db      database
	host    *auth.Auth // starts sessions without the cost of a password
	http    *http.Client
	program testproc.Program
	args    []string
	servers [2]atomic.Pointer[testproc.Process] // nil while down: its port may be another's by then
}

func startCluster(t *testing.T, program testproc.Program, db database, window time.Duration) *cluster {
	// The long life keeps expiry from hiding a lost revocation in a long run.
	const accessTTL = 12 * time.Hour
	secret := rand.Text() + rand.Text()
	host, err := auth.New(auth.Config{
		BaseURL: publicURL + "/auth", Secret: []byte(secret), Store: db.store,
		AccessTTL: accessTTL, Logger: slog.New(slog.DiscardHandler),
	})
	require.NoError(t, err)
	t.Cleanup(func() { host.Close() })

	c := &cluster{
		tally: tally{counts: map[event]int{}}, db: db, host: host,
		http:    &http.Client{Timeout: 10 * time.Second, Transport: &http.Transport{MaxIdleConnsPerHost: 2 * clients}},
		program: program.WithEnv("AUTH_SECRET=" + secret),
		args: []string{
			"-addr", "127.0.0.1:0", "-url", publicURL, "-store", db.URL(), "-limits=false",
			"-retry-window", window.String(), "-access-ttl", accessTTL.String(),
		},
	}
	t.Cleanup(c.http.CloseIdleConnections)
	for i := range c.servers {
		c.servers[i].Store(c.program.Start(t, c.args...))
	}
	return c
}

func crashes() []event { return []event{killedA, killedB, killedDatabase} }

// crash kills one process with SIGKILL, and starts it again after a while.
func (c *cluster) crash(t *testing.T, which event, down time.Duration) {
	defer c.add(which)
	if which == killedDatabase {
		c.db.Kill()
		time.Sleep(down)
		c.db.Start()
		return
	}
	server := &c.servers[0]
	if which == killedB {
		server = &c.servers[1]
	}
	server.Swap(nil).Kill()
	time.Sleep(down)
	server.Store(c.program.Start(t, c.args...))
}
