package remotekeys_test

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/remotekeys"
	"github.com/auth/auth/internal/testclock"
)

type endpoint struct {
	*remotekeys.Set
	clock   *testclock.Clock
	body    atomic.Value
	fetches atomic.Int32
	hold    sync.Mutex
}

func newEndpoint(t *testing.T) *endpoint {
	e := &endpoint{clock: testclock.New()}
	s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		e.fetches.Add(1)
		e.hold.Lock()
		defer e.hold.Unlock()
		_, _ = w.Write(e.body.Load().([]byte))
	}))
	t.Cleanup(s.Close)
	e.Set = remotekeys.New(nil, func(context.Context) (string, error) { return s.URL, nil }, e.clock.Now)
	return e
}

// rotate publishes a new key alone, and returns a token signed with it.
func (e *endpoint) rotate(t *testing.T) string {
	_, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	i, err := auth.NewIssuer(auth.IssuerConfig{Issuer: "i", Keys: []auth.Key{{Private: private}}})
	require.NoError(t, err)
	e.body.Store(i.JWKS())
	token, err := i.Sign(auth.TokenSpec{UserID: "u"})
	require.NoError(t, err)
	return token
}

func (e *endpoint) verify(ctx context.Context, token string) error {
	_, err := jwt.Parse(token, e.Keyfunc(ctx))
	return err
}

func TestSet_UnknownKidsCostOneFetchPerCoolDown(t *testing.T) {
	e := newEndpoint(t)
	for round := int32(1); round <= 3; round++ {
		token := e.rotate(t)
		var wg sync.WaitGroup
		for range 20 {
			wg.Go(func() {
				assert.NoError(t, e.verify(t.Context(), token))
				for range 50 {
					_, err := e.For(t.Context(), rand.Text())
					assert.NoError(t, err)
				}
			})
		}
		wg.Wait()
		assert.Equal(t, round, e.fetches.Load())
		e.clock.Advance(10 * time.Second)
	}
}

func TestSet_CachedKeysOutliveAnOutage(t *testing.T) {
	e := newEndpoint(t)
	e.body.Store([]byte("<html>"))
	_, err := e.For(t.Context(), "")
	require.ErrorIs(t, err, remotekeys.ErrUnavailable)
	e.clock.Advance(time.Second)
	cached := e.rotate(t)
	require.NoError(t, e.verify(t.Context(), cached))
	unseen := e.rotate(t)
	e.body.Store([]byte(`{"error":"down"}`))
	e.clock.Advance(24 * time.Hour)
	require.NoError(t, e.verify(t.Context(), cached))
	require.ErrorIs(t, e.verify(t.Context(), unseen), remotekeys.ErrUnavailable)
	assert.EqualValues(t, 3, e.fetches.Load())
}

func TestSet_WithdrawnKeysGo(t *testing.T) {
	for _, withdraw := range []func(*endpoint){
		func(e *endpoint) { e.rotate(t) },
		func(e *endpoint) { e.body.Store([]byte(`{"keys":[]}`)) },
	} {
		e := newEndpoint(t)
		token := e.rotate(t)
		require.NoError(t, e.verify(t.Context(), token))
		withdraw(e)
		e.clock.Advance(9 * time.Minute)
		require.NoError(t, e.verify(t.Context(), token))
		e.clock.Advance(time.Minute)
		require.ErrorContains(t, e.verify(t.Context(), token), "known key")
	}
}

func TestSet_ACancelledCallerLeavesTheFetchToOthers(t *testing.T) {
	e := newEndpoint(t)
	token := e.rotate(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	e.hold.Lock()
	err := e.verify(ctx, token)
	e.hold.Unlock()
	require.ErrorIs(t, err, context.Canceled)
	require.NoError(t, e.verify(t.Context(), token))
	assert.EqualValues(t, 1, e.fetches.Load())
}
