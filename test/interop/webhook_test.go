package interop_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/secret"
	"github.com/auth/auth/memstore"
	"github.com/auth/auth/webhook"
)

func TestWebhook_TheSpecificationsLibraryAcceptsEveryAttempt(t *testing.T) {
	type delivery struct {
		header http.Header
		body   []byte
	}
	deliveries := make(chan delivery, 20)
	var count atomic.Int32
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		deliveries <- delivery{r.Header, body}
		if count.Add(1) == 1 {
			w.WriteHeader(http.StatusBadGateway)
		}
	}))
	defer receiver.Close()

	newSecret := func(size int) string { return "whsec_" + base64.StdEncoding.EncodeToString(secret.Bytes(size)) }
	current, old := newSecret(64), newSecret(24)
	a, err := auth.New(auth.Config{BaseURL: "https://example.com/auth", Secret: secret.Bytes(32), Store: memstore.New()})
	require.NoError(t, err)
	defer a.Close()
	sender, err := webhook.New(a, webhook.Config{
		URL: receiver.URL, Secret: current, OldSecrets: []string{old}, Types: []auth.EventType{auth.EventSessionInvalidated},
	})
	require.NoError(t, err)
	defer sender.Close()
	tokens, err := a.SignIn(t.Context(), auth.Login{UserID: "zoë"})
	require.NoError(t, err)
	require.NoError(t, a.RevokeAll(t.Context(), "zoë"))

	verify := func(key string, body []byte, header http.Header) error {
		verifier, err := standardwebhooks.NewWebhook(key)
		require.NoError(t, err)
		return verifier.Verify(body, header)
	}
	ids := map[string]bool{}
	for range 2 {
		var d delivery
		select {
		case d = <-deliveries:
		case <-time.After(time.Minute):
			require.FailNow(t, "nothing arrived")
		}
		ids[d.header.Get("Webhook-Id")] = true
		assert.NoError(t, verify(current, d.body, d.header))
		assert.NoError(t, verify(old, d.body, d.header))
		assert.Error(t, verify(newSecret(32), d.body, d.header))
		assert.Error(t, verify(current, bytes.Replace(d.body, []byte("revoked"), []byte("logout"), 1), d.header))

		var payload struct {
			Type      string
			Timestamp time.Time
			Data      map[string]string
		}
		require.NoError(t, json.Unmarshal(d.body, &payload))
		assert.Equal(t, "session.invalidated", payload.Type)
		assert.NotZero(t, payload.Timestamp)
		assert.Equal(t, "zoë", payload.Data["userId"])
		assert.Equal(t, tokens.SessionID, payload.Data["sessionId"])
	}
	assert.Len(t, ids, 1)
}
