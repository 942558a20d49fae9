package client_test

import (
	"context"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth/client"
)

func TestLogout_EndsThisSession(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site, c *client.Client) {
		before := s.sessions()
		require.NoError(t, s.client().SignOut(t.Context()))
		assert.Equal(t, before-1, s.sessions())
		assert.Nil(t, s.stored())
		s.expectOneSignOut()
		require.ErrorIs(t, s.me(c), client.ErrSignedOut)
	})
}

func TestLogoutEverywhere_WorksAfterALostReply(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site, c *client.Client) {
		s.signedIn(func(c *client.Config) { c.Storage = nil })
		s.clock.Advance(pastExpiry)
		s.loseReplies()
		require.Error(t, s.me(c))
		s.mendRefresh()
		s.clock.Advance(pastExpiry)
		require.NoError(t, c.SignOutEverywhere(t.Context()))
		assert.Zero(t, s.sessions())
		require.ErrorIs(t, c.SignOutEverywhere(t.Context()), client.ErrSignedOut)
	})
}

func TestLogout_ClearsWithoutTheServer(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site, c *client.Client) {
		s.store.Down(true)
		require.ErrorIs(t, c.SignOut(t.Context()), client.ErrNotRevoked)
		assert.Nil(t, s.stored())
		require.ErrorIs(t, s.me(c), client.ErrSignedOut)

		s.store.Down(false)
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		require.ErrorIs(t, s.signedIn().SignOut(ctx), client.ErrNotRevoked)
		assert.Nil(t, s.stored())
	})
}

func TestLogout_DropsALateRefresh(t *testing.T) {
	bothWays(t, func(t *testing.T, s *site, c *client.Client) {
		before := s.sessions()
		s.clock.Advance(pastExpiry)
		arrived, release := s.holdReply()
		result := make(chan error, 1)
		go func() { result <- s.me(c) }()
		<-arrived
		require.NoError(t, c.SignOut(t.Context()))
		release()
		require.ErrorIs(t, <-result, client.ErrSignedOut)
		assert.Nil(t, s.stored())
		assert.Equal(t, before-1, s.sessions())
		s.expectOneSignOut()
	})
}

func TestLogout_DropsALateLogin(t *testing.T) {
	s := newSite(t)
	var c *client.Client
	s.transport = transportFunc(func(r *http.Request) (*http.Response, error) {
		if r.URL.Path == "/auth/login" {
			assert.NoError(t, c.SignOut(t.Context()))
		}
		return http.DefaultTransport.RoundTrip(r)
	})
	c = s.client()
	require.ErrorIs(t, c.SignIn(t.Context(), userEmail, userPassword), client.ErrSignedOut)
	assert.Nil(t, s.stored())
	assert.Zero(t, s.sessions())
}
