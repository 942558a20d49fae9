package client_test

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth/client"
)

func TestTransport_TokenStaysWithItsOrigin(t *testing.T) {
	s := newSite(t)
	s.mux.HandleFunc("/echo", func(w http.ResponseWriter, r *http.Request) {
		if to := r.URL.Query().Get("to"); to != "" {
			answer(302, "", "Location", to)(w, r)
			return
		}
		answer(200, r.Header.Get("Authorization"))(w, r)
	})
	other := httptest.NewServer(s.mux)
	defer other.Close()
	h := &http.Client{Transport: s.signedIn()}
	for to, sent := range map[string]bool{
		"/echo": true, other.URL + "/echo": false, other.URL + "/echo?to=/echo": false,
		other.URL + "/echo?to=" + s.origin + "/echo": false,
	} {
		_, text, err := fetch(t.Context(), h, "GET", s.origin+"/echo?to="+to, nil)
		require.NoError(t, err)
		assert.Equal(t, sent, text != "", to)
	}
}

func TestTransport_RetriesOnceWithTheSameBody(t *testing.T) {
	s := newSite(t)
	bodies := make(chan string, 10)
	s.mux.HandleFunc("/api", func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		bodies <- string(body)
		s.auth.Require(answer(200, "")).ServeHTTP(w, r)
	})
	stopped := s.clock.Now()
	h := &http.Client{Transport: s.signedIn(func(c *client.Config) { c.Now = func() time.Time { return stopped } })}
	s.clock.Advance(pastExpiry)
	status, _, err := fetch(t.Context(), h, "POST", s.origin+"/api", strings.NewReader("order"))
	require.NoError(t, err)
	assert.Equal(t, 200, status)
	require.Len(t, bodies, 2)
	assert.Equal(t, []string{"order", "order"}, []string{<-bodies, <-bodies})

	s.clock.Advance(pastExpiry)
	status, _, err = fetch(t.Context(), h, "POST", s.origin+"/api", io.MultiReader(strings.NewReader("stream")))
	require.NoError(t, err)
	assert.Equal(t, 401, status)
	assert.Len(t, bodies, 1, "a spent stream is not sent again")
}

func TestTransport_Incurable401sCauseNoStorm(t *testing.T) {
	s := newSite(t)
	var calls atomic.Int32
	s.mux.HandleFunc("/never", func(w http.ResponseWriter, r *http.Request) { calls.Add(1); answer(401, "no")(w, r) })
	h := &http.Client{Transport: s.signedIn()}
	status, text, err := fetch(t.Context(), h, "POST", s.base+"/password/change", strings.NewReader("currentPassword=wrong&password=another+long+passphrase"))
	require.NoError(t, err)
	assert.Equal(t, 401, status)
	assert.Contains(t, text, "invalid_credentials")
	assert.Zero(t, s.refreshes.Load())

	for range 20 {
		_, text, err := fetch(t.Context(), h, "GET", s.origin+"/never", nil)
		require.NoError(t, err)
		assert.Equal(t, "no", text)
	}
	assert.EqualValues(t, 1, s.refreshes.Load())
	assert.EqualValues(t, 21, calls.Load())
}

func TestTransport_Stray401KeepsASessionWithoutRefreshToken(t *testing.T) {
	s := newSite(t)
	s.mux.HandleFunc("/proxy", answer(401, "<h1>Authorization required</h1>"))
	other := httptest.NewServer(answer(401, `{"error":"invalid_token"}`))
	defer other.Close()
	s.signedIn()
	record := s.stored()
	record["refreshToken"] = "" // as for an OAuth client without that grant
	data, err := json.Marshal(record)
	require.NoError(t, err)
	require.NoError(t, s.storage.Update(t.Context(), func(_ []byte, _ error, save func([]byte) error) error { return save(data) }))

	c := s.client(func(c *client.Config) { c.TrustedOrigins = []string{other.URL} })
	for _, u := range []string{s.origin + "/proxy", other.URL} {
		status, _, err := fetch(t.Context(), &http.Client{Transport: c}, "GET", u, nil)
		require.NoError(t, err)
		assert.Equal(t, 401, status)
		require.NoError(t, s.me(c))
	}

	_, _, err = fetch(t.Context(), &http.Client{Transport: c}, "POST", s.base+"/logout", nil)
	require.NoError(t, err)
	require.ErrorIs(t, s.me(c), client.ErrSignedOut)
	s.expectOneSignOut()
}

// offline answers every request but those to the site, and notes the hosts that got a token.
func (s *site) offline(reply http.HandlerFunc) (given *[]string) {
	given = new([]string)
	s.transport = transportFunc(func(r *http.Request) (*http.Response, error) {
		if strings.HasPrefix(r.URL.String(), s.base) {
			return http.DefaultTransport.RoundTrip(r)
		}
		if r.Header.Get("Authorization") != "" {
			*given = append(*given, r.URL.Host)
		}
		w := httptest.NewRecorder()
		reply(w, r)
		resp := w.Result()
		resp.Request = r
		return resp, nil
	})
	return given
}

func TestTransport_SendsTheTokenOnlyToTrustedOrigins(t *testing.T) {
	s := newSite(t)
	given := s.offline(answer(200, ""))
	h := &http.Client{Transport: s.signedIn(func(c *client.Config) { c.TrustedOrigins = []string{"HTTPS://API.example:443/"} })}
	for _, u := range []string{
		"https://other.example", "http://api.example", "https://api.example:8443", "https://api.example.other.example",
		"https://api.example@other.example", "https://apİ.example", "http://127.0.0.1:1",
	} {
		_, _, err := fetch(t.Context(), h, "GET", u, nil)
		require.ErrorContains(t, err, "Config.TrustedOrigins", u)
	}
	for _, u := range []string{"https://api.example/orders", "https://Api.example:443", s.base + "/me"} {
		status, _, err := fetch(t.Context(), h, "GET", u, nil)
		require.NoError(t, err)
		assert.Equal(t, 200, status)
	}
	assert.Equal(t, []string{"api.example", "Api.example:443"}, *given)
}

func TestTransport_RedirectToALookAlikeOrTrustedHostGetsNoToken(t *testing.T) {
	for _, to := range []string{"https://apİ.example/", "https://files.example/"} {
		s := newSite(t)
		given := s.offline(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/away" {
				answer(302, "", "Location", to)(w, r)
			}
		})
		c := s.signedIn(func(c *client.Config) { c.TrustedOrigins = []string{"https://api.example", "https://files.example"} })
		status, _, err := fetch(t.Context(), &http.Client{Transport: c}, "GET", "https://api.example/away", nil)
		require.NoError(t, err)
		assert.Equal(t, 200, status)
		assert.Equal(t, []string{"api.example"}, *given, to)
	}
}
