package client_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth/client"
)

func TestNew_NeedsHTTPSOrLoopback(t *testing.T) {
	for base, ok := range map[string]bool{
		"https://example.com": true, "https://example.com/auth/": true, "http://localhost:1": true, "http://[::1]:1/auth": true,
		"": false, "example.com": false, "http://example.com": false, "http://127.0.0.1.example.com": false,
		"https://a:b@example.com": false, "https://example.com?a": false, "ftp://localhost": false,
	} {
		_, err := client.New(client.Config{BaseURL: base})
		assert.Equal(t, ok, err == nil, base)
	}
}

func TestClient_PrintsNoToken(t *testing.T) {
	s := newSite(t)
	c := s.signedIn()
	printed := fmt.Sprintf("%v %+v %#v %s", c, c, c, c)
	assert.NotContains(t, printed, s.stored()["accessToken"])
	assert.NotContains(t, printed, s.stored()["refreshToken"])
}

func TestCallbacks_BlockNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	events := make(chan string, 3)
	var c *client.Client
	c = s.client(func(config *client.Config) {
		config.OnSignedIn = func() { events <- "in"; <-t.Context().Done() }
		config.OnRefreshed = func() { events <- "refreshed"; _ = c.SignOut(t.Context()); panic("a listener's bug") }
		config.OnSignedOut = func() { events <- "out" }
	})
	require.NoError(t, c.SignIn(t.Context(), userEmail, userPassword))
	s.clock.Advance(pastExpiry)
	_, _ = c.Token() // races with the callback's logout
	assert.Equal(t, []string{"in", "refreshed", "out"}, []string{<-events, <-events, <-events})
}

func TestNew_TakesOnlyPrivateOriginsAsTrusted(t *testing.T) {
	for _, origin := range []string{
		"", "api.example", "http://api.example", "https://*.example", "https://api.example/v1", "https://a@api.example", "https://api.example?a",
	} {
		_, err := client.New(client.Config{BaseURL: "https://example.com", TrustedOrigins: []string{"http://localhost:1", origin}})
		assert.ErrorContains(t, err, "Config.TrustedOrigins[1]", origin)
	}
}
