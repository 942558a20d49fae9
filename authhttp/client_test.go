package authhttp_test

import (
	"bytes"
	"compress/gzip"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestClientScript_IsServedAndRevalidated(t *testing.T) {
	h := build(t).handler
	first := record(h, http.MethodGet, "/auth/client.js", "")
	require.Equal(t, http.StatusOK, first.Code)
	assert.Equal(t, "text/javascript; charset=utf-8", first.Header().Get("Content-Type"))
	assert.Equal(t, "no-cache", first.Header().Get("Cache-Control"))
	assert.Contains(t, first.Body.String(), "export function createClient")

	for etag, status := range map[string]int{first.Header().Get("ETag"): http.StatusNotModified, `"older"`: http.StatusOK} {
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/auth/client.js", nil)
		r.Header.Set("If-None-Match", etag)
		h.ServeHTTP(w, r)
		assert.Equal(t, status, w.Code)
	}
}

func TestClientScript_IsAtMost6KBGzipped(t *testing.T) {
	script := record(build(t).handler, http.MethodGet, "/auth/client.js", "")
	require.Equal(t, http.StatusOK, script.Code)
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, err := script.Body.WriteTo(w)
	require.NoError(t, err)
	require.NoError(t, w.Close())
	assert.LessOrEqual(t, packed.Len(), 6000)
}
