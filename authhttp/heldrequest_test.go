package authhttp_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// heldBody runs meanwhile before its first byte.
type heldBody struct {
	io.Reader
	meanwhile func()
}

func (b *heldBody) Read(p []byte) (int, error) {
	b.meanwhile()
	b.meanwhile = func() {}
	return b.Reader.Read(p)
}

func TestIdentities_RequestHeldPastARevocationLinksNothing(t *testing.T) {
	f := start(t, withEcho)
	s := f.register(ann)
	id := f.live(s).Text("userId")
	body := &heldBody{strings.NewReader(`{"steamTicket":"0a"}`), func() { require.NoError(t, f.auth.RevokeAll(t.Context(), id)) }}
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/identities", body)
	r.Header.Set("Authorization", "Bearer "+s.access)
	f.handler.ServeHTTP(w, r)
	assert.Equal(t, http.StatusUnauthorized, w.Code)
	linked, err := f.auth.Identities(t.Context(), id)
	require.NoError(t, err)
	assert.Empty(t, linked)
}

func TestProfile_RequestHeldPastARevocationChangesNothing(t *testing.T) {
	f := start(t)
	s := f.register(ann)
	id := f.live(s).Text("userId")
	body := &heldBody{strings.NewReader(`{"username":"taken-over"}`), func() { require.NoError(t, f.auth.RevokeAll(t.Context(), id)) }}
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPatch, "/me", body)
	r.Header.Set("Authorization", "Bearer "+s.access)
	f.handler.ServeHTTP(w, r)
	assert.Equal(t, http.StatusUnauthorized, w.Code)
}
