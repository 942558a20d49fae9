package client_test

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/client"
)

func TestRefresh_ManyClientsShareOne(t *testing.T) {
	s := newSite(t)
	s.storage = client.File(filepath.Join(t.TempDir(), "tokens"))
	clients := []*client.Client{s.signedIn()}
	for range 9 {
		clients = append(clients, s.client())
	}
	for round := range 3 {
		s.clock.Advance(pastExpiry)
		var wg sync.WaitGroup
		for i := range 30 {
			wg.Go(func() { assert.NoError(t, s.me(clients[i%10])) })
		}
		wg.Wait()
		assert.EqualValues(t, round+1, s.refreshes.Load())
	}
}

func TestRefresh_AMinuteEarlyAndAfterSleep(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site, c *client.Client) {
		for _, step := range []struct {
			wait      time.Duration
			refreshes int
		}{{14*time.Minute - time.Second, 0}, {time.Second, 1}, {8 * time.Hour, 2}} {
			s.clock.Advance(step.wait)
			token, err := c.Token()
			require.NoError(t, err)
			assert.Empty(t, token.RefreshToken)
			_, err = s.auth.Verify(t.Context(), token.AccessToken)
			require.NoError(t, err)
			assert.EqualValues(t, step.refreshes, s.refreshes.Load())
		}
	})
}

func TestRefresh_NoStormFromWrongClockOrShortToken(t *testing.T) {
	for _, skew := range []time.Duration{-24 * time.Hour, 0, 24 * time.Hour} {
		s := newSite(t, func(c *auth.Config) { c.AccessTTL = 20 * time.Second })
		c := s.signedIn(func(c *client.Config) { c.Now = func() time.Time { return s.clock.Now().Add(skew) } })
		for range 30 {
			s.clock.Advance(time.Second)
			require.NoError(t, s.me(c))
		}
		assert.EqualValues(t, 3, s.refreshes.Load())
	}
}

func TestRefresh_LostReplyKeepsSession(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site, c *client.Client) {
		s.clock.Advance(pastExpiry)
		s.loseReplies()
		require.Error(t, s.me(c))
		s.mendRefresh()
		s.clock.Advance(24 * time.Hour)
		require.NoError(t, s.me(s.client()))
		require.NoError(t, s.me(c))
		assert.NotContains(t, s.stored(), "retryKey")
	})
}

// fullDisk fails one save.
type fullDisk struct {
	client.Storage
	left atomic.Int32
}

func (d *fullDisk) Update(ctx context.Context, f func([]byte, error, func([]byte) error) error) error {
	return d.Storage.Update(ctx, func(stored []byte, readErr error, save func([]byte) error) error {
		return f(stored, readErr, func(data []byte) error {
			if d.left.Add(-1) == 0 {
				return errors.New("disk full")
			}
			return save(data)
		})
	})
}

func TestRefresh_FailedSaveLosesNothing(t *testing.T) {
	for saved := range int32(2) {
		s := newSite(t)
		disk := &fullDisk{Storage: s.storage}
		s.storage = disk
		c := s.signedIn()
		disk.left.Store(saved + 1)
		s.clock.Advance(pastExpiry)
		require.ErrorContains(t, s.me(c), "disk full")
		assert.Equal(t, saved, s.refreshes.Load(), "no request before its key is saved")
		s.clock.Advance(time.Hour)
		require.NoError(t, s.me(c))
	}
}

func TestRefresh_OutlivesACallerThatCancels(t *testing.T) {
	s := newSite(t)
	c := s.signedIn()
	s.clock.Advance(pastExpiry)
	arrived, release := s.holdReply()
	ctx, cancel := context.WithCancel(t.Context())
	go func() { <-arrived; cancel() }()
	_, _, err := fetch(ctx, &http.Client{Transport: c}, "GET", s.base+"/me", nil)
	require.ErrorIs(t, err, context.Canceled)
	release()
	require.NoError(t, s.me(c))
	assert.EqualValues(t, 1, s.refreshes.Load())
}

func TestRefresh_HangingEarlyOneLeavesTheTokenInUse(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	c := s.signedIn()
	s.clock.Advance(14*time.Minute + 30*time.Second)
	s.holdReply()
	require.NoError(t, s.me(c))
	assert.Contains(t, s.stored(), "retryKey", "the refresh is still under way")
}

func answer(status int, body string, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		for i := 0; i < len(headers); i += 2 {
			w.Header().Set(headers[i], headers[i+1])
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func TestRefresh_OutageKeepsTokensAndBacksOff(t *testing.T) {
	for name, outage := range map[string]any{
		"DNS":           &net.DNSError{Err: "no such host", IsNotFound: true},
		"timeout":       context.DeadlineExceeded,
		"429":           answer(429, `{"error":"rate_limited"}`),
		"502 page":      answer(502, "<h1>Bad gateway</h1>"),
		"401 page":      answer(401, "<p>invalid_refresh_token</p>"),
		"401 other":     answer(401, `{"error":"invalid_client"}`),
		"500 refusal":   answer(500, `{"error":"invalid_grant"}`),
		"200 page":      answer(200, "<h1>Hotel network</h1>"),
		"200 no tokens": answer(200, "{}"),
		"200 huge":      answer(200, `{"accessToken":"x","expiresIn":900}`+strings.Repeat(" ", 1<<20)),
		"redirect":      answer(307, "", "Location", "/auth/refresh"),
		"store":         nil,
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			var attempts atomic.Int32
			var down atomic.Bool
			s.transport = transportFunc(func(r *http.Request) (*http.Response, error) {
				attempts.Add(1)
				if err, ok := outage.(error); ok && down.Load() {
					return nil, err
				}
				return http.DefaultTransport.RoundTrip(r)
			})
			c := s.signedIn()
			attempts.Store(0)
			down.Store(true)
			s.store.Down(outage == nil)
			if h, ok := outage.(http.HandlerFunc); ok {
				s.breakRefresh(h)
			}
			s.clock.Advance(14 * time.Minute)
			for second := range 120 {
				_, err := c.Token()
				require.Equal(t, second < 60, err == nil, "the token serves until it expires: %d s, %v", second, err)
				require.NotErrorIs(t, err, client.ErrSignedOut)
				s.clock.Advance(time.Second)
			}
			assert.InDelta(t, 7, attempts.Load(), 3)
			down.Store(false)
			s.store.Down(false)
			s.mendRefresh()
			s.clock.Advance(2 * time.Minute)
			require.NoError(t, s.me(c))
			assert.Zero(t, s.signOuts.Load())
		})
	}
}

func TestRefresh_HonoursRetryAfter(t *testing.T) {
	for _, after := range []string{"300", "Mon, 02 Jan 2006 15:05:00 GMT"} {
		s := newSite(t)
		c := s.signedIn()
		s.clock.Advance(pastExpiry)
		s.breakRefresh(answer(503, "", "Retry-After", after, "Date", "Mon, 02 Jan 2006 15:00:00 GMT"))
		require.Error(t, s.me(c))
		s.mendRefresh()
		s.clock.Advance(299 * time.Second)
		require.Error(t, s.me(c))
		s.clock.Advance(2 * time.Second)
		require.NoError(t, s.me(c))
	}
}

func TestRefresh_RefusalSignsOutOnce(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site, c *client.Client) {
		require.NoError(t, s.auth.RevokeAll(t.Context(), s.user.ID))
		var wg sync.WaitGroup
		for range 10 {
			wg.Go(func() { assert.ErrorIs(t, s.me(c), client.ErrSignedOut) })
		}
		wg.Wait()
		require.NoError(t, c.SignOut(t.Context()))
		assert.Nil(t, s.stored())
		assert.EqualValues(t, 1, s.refreshes.Load())
		s.expectOneSignOut()
	})
}

func TestStored_UnreadableIsReplacedOnlyByLogin(t *testing.T) {
	for data, want := range map[string]string{`{"accessToken":"x`: "unreadable", `{}`: "unreadable", `{"version":2}`: "version 2"} {
		s := newSite(t)
		c := s.signedIn()
		require.NoError(t, s.storage.Update(t.Context(), func(_ []byte, _ error, save func([]byte) error) error { return save([]byte(data)) }))
		s.clock.Advance(pastExpiry)
		require.ErrorContains(t, s.me(c), want)
		kept, err := s.storage.Load(t.Context())
		require.NoError(t, err)
		assert.Equal(t, data, string(kept))
		require.NoError(t, s.me(s.signedIn()))
	}
}

func TestStored_NeverGoesToAnotherServer(t *testing.T) {
	s, other := newSite(t), newSite(t)
	s.signedIn()
	other.storage = s.storage
	c := other.client()
	_, err := c.Token()
	require.ErrorIs(t, err, client.ErrSignedOut)
	require.NoError(t, c.SignOut(t.Context()))
	require.NoError(t, s.me(s.client()))
}
