package bench

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/memstore"
)

const quickSlice = 200 * time.Millisecond

// statusOnly is a ResponseWriter that costs nothing.
type statusOnly struct{ status int }

func (*statusOnly) Header() http.Header         { return http.Header{} }
func (*statusOnly) Write(b []byte) (int, error) { return len(b), nil }
func (w *statusOnly) WriteHeader(status int)    { w.status = status }

func bearer(token string) *http.Request {
	return (&http.Request{Method: http.MethodGet, Header: http.Header{"Authorization": {"Bearer " + token}}}).WithContext(context.Background())
}

// requests sends each token in turn, after making sure that h refuses a forged one.
func requests(t *testing.T, name string, h http.Handler, tokens []auth.Tokens) contender {
	first, second := tokens[0].AccessToken, tokens[1].AccessToken
	w := httptest.NewRecorder()
	h.ServeHTTP(w, bearer(first[:strings.LastIndex(first, ".")]+second[strings.LastIndex(second, "."):]))
	require.Equal(t, http.StatusUnauthorized, w.Code, name)

	all, writers := make([]*http.Request, len(tokens)), make([]struct {
		statusOnly
		_ [56]byte // a cache line each
	}, len(tokens))
	for i, pair := range tokens {
		all[i] = bearer(pair.AccessToken)
	}
	return contender{name: name, op: func(i int) error {
		w := &writers[i%len(all)].statusOnly
		if h.ServeHTTP(w, all[i%len(all)]); w.status != 0 {
			return fmt.Errorf("status %d", w.status)
		}
		return nil
	}}
}

func protected(a *auth.Auth) http.Handler {
	return a.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if p, ok := auth.FromContext(r.Context()); !ok || p.UserID == "" {
			w.WriteHeader(http.StatusInternalServerError)
		}
	}))
}

type userKey struct{}

func stateless(verify func(string) (*user, error)) http.Handler {
	next := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if u, ok := r.Context().Value(userKey{}).(*user); !ok || u.ID == "" {
			w.WriteHeader(http.StatusInternalServerError)
		}
	})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		u, err := verify(strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "))
		if err != nil {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), userKey{}, u)))
	})
}

// repeatRequests has been through all tokens once, so that only repeats are measured.
func repeatRequests(t *testing.T, a *auth.Auth, tokens []auth.Tokens) contender {
	c := requests(t, "ours", protected(a), tokens)
	times(t, len(tokens), c.op)
	return c
}

func TestRepeatRequest(t *testing.T) {
	for _, run := range []struct {
		alg    algorithm
		target float64
	}{{hs256(), 8}, {es256(t), 50}} {
		name := run.alg.method.Alg()
		t.Run(name, func(t *testing.T) {
			a := newAuth(t, memstore.New(), run.alg)
			tokens := signIn(t, a, sized(10_000, 1024))
			t.Logf("a token has %d bytes", len(tokens[0].AccessToken))
			ours := repeatRequests(t, a, tokens)
			all := []contender{ours}
			for _, p := range peers(run.alg) {
				all = append(all, requests(t, p.name, stateless(p.verify), tokens))
			}
			r := race(t, 1, quickSlice, all...)
			reportSpeed("Repeat request, "+name, r[0], fastest(r[1:]), run.target)
			if name != "HS256" {
				return
			}
			n := testing.AllocsPerRun(1000, func() { _ = ours.op(0) })
			report("Repeat request, allocations", fmt.Sprint(n), "", "", "at most 4", n <= 4)
			r = race(t, 1, quickSlice, contender{"2 cores", ours.op, 2, 2}, contender{"itself on 1 core", ours.op, 1, 1})
			reportSpeed("Repeat request, 2 cores", r[0], r[1], 1.7)
		})
	}
}

func TestRepeatRequestOnDatabase(t *testing.T) {
	compare := func(t *testing.T, name string, store auth.Store, read func(key string) error) {
		a, parse := newAuth(t, store, hs256()), golangJWT(hs256()).verify
		tokens := signIn(t, a, sized(10_000, 1024))
		revocable := stateless(func(token string) (*user, error) {
			u, err := parse(token)
			if err != nil {
				return nil, err
			}
			return u, read(u.ID)
		})
		// With many callers the peer's round trips overlap, which is its best case.
		r := race(t, callers, 2*quickSlice, repeatRequests(t, a, tokens), requests(t, "golang-jwt and a read", revocable, tokens))
		reportSpeed("Repeat request, "+name, r[0], r[1], 25)
	}
	ctx := context.Background()
	t.Run("redis", func(t *testing.T) {
		client, store := openRedis(t)
		times(t, sized(10_000, 1024), func(i int) error { return client.Set(ctx, userID(i), "live", time.Hour).Err() })
		compare(t, "redisstore", store, func(key string) error { return client.Get(ctx, key).Err() })
	})
	t.Run("postgres", func(t *testing.T) {
		pool, store := openPostgres(t)
		execute(t, pool, `CREATE TABLE live AS SELECT 'user-' || lpad(i::text, 8, '0') AS id, true AS live FROM generate_series(0, 9999) i`,
			`ALTER TABLE live ADD PRIMARY KEY (id)`, `ANALYZE live`)
		compare(t, "pgstore", store, func(key string) error {
			return pool.QueryRow(ctx, `SELECT live FROM live WHERE id = $1`, key).Scan(new(bool))
		})
	})
}

// An Issuer remembers no token, so each is a first sight to it.
func TestFirstSight(t *testing.T) {
	for _, alg := range []algorithm{hs256(), es256(t)} {
		a := newAuth(t, memstore.New(), alg)
		tokens := signIn(t, a, sized(1000, 10))
		each := func(name string, verify func(string) error) contender {
			return contender{name: name, op: func(i int) error { return verify(tokens[i%len(tokens)].AccessToken) }}
		}
		all := []contender{
			each("ours", func(token string) error { _, err := a.Issuer().Verify(token); return err }),
			each("the bare signature check", func(token string) error {
				dot := strings.LastIndex(token, ".")
				signature, err := base64.RawURLEncoding.DecodeString(token[dot+1:])
				return errors.Join(err, alg.method.Verify(token[:dot], signature, alg.verify))
			}),
		}
		for _, p := range peers(alg) {
			all = append(all, each(p.name, func(token string) error { _, err := p.verify(token); return err }))
		}
		if r := race(t, 1, quickSlice, all...); alg.method.Alg() == "HS256" {
			reportSpeed("First sight, HS256", r[0], fastest(r[2:]), 1.5)
		} else {
			reportTime("First sight, ES256", r[0], r[1], 1.15)
		}
	}
}

func TestMillionTokens(t *testing.T) {
	store := memstore.New()
	signer := newAuth(t, store, hs256())
	sessions := signIn(t, signer, sized(100_000, 10))
	heap := func() float64 {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc) / (1 << 20)
	}
	before := heap()
	h := protected(newAuth(t, store, hs256()))
	times(t, sized(1_000_000, 100), func(i int) error {
		s := sessions[i%len(sessions)]
		token, err := signer.Issuer().Sign(auth.TokenSpec{UserID: s.UserID, SessionID: s.SessionID, Claims: login(i).Claims})
		var w statusOnly
		if h.ServeHTTP(&w, bearer(token)); w.status != 0 {
			return fmt.Errorf("status %d", w.status)
		}
		return err
	})
	grown := heap() - before
	runtime.KeepAlive(h)
	runtime.KeepAlive(sessions)
	report("A million tokens of 100,000 sessions, live heap", fmt.Sprintf("%.0f MiB", grown), "", "", "at most 64 MiB", grown <= 64)
}
