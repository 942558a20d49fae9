package authtest

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// redirector stands in for the network, and sends every request on to another host.
type redirector struct{ hosts []string }

func (n *redirector) RoundTrip(r *http.Request) (*http.Response, error) {
	n.hosts = append(n.hosts, r.URL.Host)
	w := httptest.NewRecorder()
	http.Redirect(w, r, "http://elsewhere.invalid/", http.StatusFound)
	return w.Result(), nil
}

func TestClient_SendsItsTokenOnlyToLoopback(t *testing.T) {
	client, network := New(t).Client("42"), &redirector{}
	client.Transport.(*bearer).base = network
	for _, target := range []string{"http://a.invalid/", "http://127.0.0.1.invalid/", "http://localhost@a.invalid/", "http://127.0.0.1/"} {
		_, err := client.Get(target) //nolint:bodyclose,noctx // there is no reply
		require.ErrorContains(t, err, "only loopback", target)
	}
	assert.Equal(t, []string{"127.0.0.1"}, network.hosts)
}
