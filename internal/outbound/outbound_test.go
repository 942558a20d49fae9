package outbound_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth/internal/outbound"
)

func TestClient_LimitsRepliesAndFollowsNoRedirect(t *testing.T) {
	s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		assert.NotContains(t, r.UserAgent(), "Go-http-client")
		n, err := strconv.Atoi(r.URL.Path[1:])
		if err != nil {
			http.Redirect(w, r, "/1", http.StatusFound)
		}
		_, _ = w.Write(make([]byte, n))
	}))
	defer s.Close()
	get := func(path string) (int, error) {
		reply, err := outbound.Client(nil).Get(s.URL + path)
		require.NoError(t, err)
		defer func() { _ = reply.Body.Close() }()
		_, err = io.ReadAll(reply.Body)
		return reply.StatusCode, err
	}
	_, err := get("/1048576")
	require.NoError(t, err)
	_, err = get("/1048577")
	require.ErrorIs(t, err, outbound.ErrTooLarge)
	status, _ := get("/moved")
	assert.Equal(t, http.StatusFound, status)
}

func TestClient_HasATimeoutAndLeavesTheHostsClientAlone(t *testing.T) {
	hosts := &http.Client{}
	assert.Equal(t, 10*time.Second, outbound.Client(hosts).Timeout)
	assert.Equal(t, &http.Client{}, hosts)
	assert.Equal(t, time.Minute, outbound.Client(&http.Client{Timeout: time.Minute}).Timeout)
}

func TestCheckURL_PlainHTTPOnlyOnLoopback(t *testing.T) {
	for _, good := range []string{"https://example.com/a?b", "http://localhost:1", "http://127.0.0.1", "http://[::1]:8"} {
		require.NoError(t, outbound.CheckURL("X", good), good)
	}
	for _, bad := range []string{"", "example.com", "http://example.com", "http://localhost.example.com", "ftp://localhost", "https://u:p@example.com"} {
		require.ErrorContains(t, outbound.CheckURL("Config.URL", bad), "Config.URL", bad)
	}
}
