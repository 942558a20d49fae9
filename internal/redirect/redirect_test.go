package redirect_test

import (
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth/internal/redirect"
)

var list = []string{"https://app.example/cb", "com.example.app://cb", "http://127.0.0.1/cb", "http://[::1]:80/cb", "http://localhost/cb?a=1"}

var spellings = map[string]bool{
	"https://app.example/cb": true, "com.example.app://cb": true, "http://127.0.0.1/cb": true,
	"http://127.0.0.1:51000/cb": true, "http://[::1]:9/cb": true, "http://[::1]/cb": true, "http://localhost:1/cb?a=1": true,

	"": false, "/cb": false, "//app.example/cb": false, "https:app.example/cb": false, "http://app.example/cb": false,
	"https://app.example:8443/cb": false, "https://app.example/cb/": false, "https://app.example/cb?x": false,
	"https://app.example/cb#x": false, "https://app.example/cb/../x": false, "https://app.example/%63b": false,
	"https://app.example.evil.example/cb": false, "https://app.example@evil.example/cb": false, "https://аpp.example/cb": false,
	`https://evil.example\@app.example/cb`: false, " https://app.example/cb": false, "https://app.example/cb\r\nA: b": false,
	"com.example.app://cb.evil": false, "com.example.app://cb:1": false, "javascript://app.example/cb": false,
	"http://127.0.0.1:1@evil.example/cb": false, "http://127.0.0.1:1.evil.example/cb": false, "http://127.0.0.1.evil.example/cb": false,
	"http://127.0.0.2/cb": false, "http://127.0.0.1:1/other": false, "http://127.0.0.1:1:2/cb": false, "https://127.0.0.1:1/cb": false,
	"http://evil.localhost:1/cb?a=1": false, "http://localhost:1/cb": false,
}

func TestAllowed_OnlyListedAddressesHoweverSpelled(t *testing.T) {
	for uri, want := range spellings {
		assert.Equal(t, want, redirect.Allowed(list, uri), "%q", uri)
	}
}

func TestCheck_RefusesUnsafeEntries(t *testing.T) {
	for _, uri := range []string{
		"", "/cb", "https:///cb", "https://*.example/cb", "https://a.example/#x", "https://u@a.example/", "http://a.example/",
		"JavaScript:x", "data:text/html,x", "file:///x", `https://a.example/\x`, "https://a.example/" + strings.Repeat("x", redirect.MaxBytes),
	} {
		assert.Error(t, redirect.Check(uri), "%q", uri)
	}
}

// The pattern says what the list means, without net/url.
func FuzzAllowed(f *testing.F) {
	listed := regexp.MustCompile(`^(https://app\.example/cb|com\.example\.app://cb|http://(127\.0\.0\.1|\[::1\])(:\d+)?/cb|http://localhost(:\d+)?/cb\?a=1)$`)
	for uri := range spellings {
		f.Add(uri, "a b&code=x#+\r\n")
	}
	f.Fuzz(func(t *testing.T, uri, state string) {
		if !redirect.Allowed(list, uri) {
			return
		}
		require.Regexp(t, listed, uri)
		u, err := url.Parse(redirect.With(uri, "code", "c", "state", state))
		require.NoError(t, err)
		require.Equal(t, state, u.Query().Get("state"))
		require.Equal(t, []string{"c"}, u.Query()["code"])
	})
}
