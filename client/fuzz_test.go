package client

import (
	"encoding/json"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const fuzzServer = "https://example.com/auth"

// A file is a session only if it has this version, this server and a token, and it is then
// the same session after a save. A refusal quotes no token.
func FuzzTokenFile(f *testing.F) {
	const good = `{"version":1,"id":"i","server":"` + fuzzServer + `","clientId":"c","accessToken":"hush-a","refreshToken":"hush-r","retryKey":"k",` +
		`"obtainedAt":"2026-01-02T03:04:05.6+01:00","expiresAt":"2026-01-02T03:19:05Z"}`
	for _, change := range [][2]string{
		{"", ""}, {good, ""}, {good, "null"}, {"{", "\ufeff{"}, {`"}`, ""}, {`"}`, `"}{}`}, {`:1,`, `:2,`}, {`:1,`, `:0,`}, {`:1,`, `:"1",`}, {`"i"`, `""`},
		{"example.com", "example.org"}, {`"hush-a"`, `""`}, {`"hush-r"`, `["hush-r"]`}, {"2026-01-02T03:19:05Z", "hush"}, {"2026", "9999"}, {"hush-a", "hush\xff"},
	} {
		f.Add(strings.Replace(good, change[0], change[1], 1))
	}
	path := filepath.Join(f.TempDir(), "tokens")
	c, err := New(Config{BaseURL: fuzzServer, Storage: File(path)})
	require.NoError(f, err)
	f.Fuzz(func(t *testing.T, content string) {
		require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
		s, err := c.decode(c.config.Storage.Load(t.Context()))
		if err != nil {
			require.NotEqual(t, good, content)
			require.NotContains(t, strings.ReplaceAll(err.Error(), path, ""), "hush")
			return
		}
		var want struct {
			Version             int
			Server, AccessToken string
		}
		require.NoError(t, json.Unmarshal([]byte(content), &want))
		require.Equal(t, []any{1, fuzzServer, s.AccessToken}, []any{want.Version, want.Server, want.AccessToken})
		require.NotEmpty(t, s.AccessToken)
		require.False(t, s.fresh(s.ExpiresAt) || s.valid(s.ExpiresAt))

		var saved []byte
		if s.saveWith(func(data []byte) error { saved = data; return nil }) != nil {
			return // package time reads some zones that it does not write, and a refresh replaces the times
		}
		again, err := c.decode(saved, nil)
		require.NoError(t, err)
		require.True(t, again.ExpiresAt.Equal(s.ExpiresAt) && again.ObtainedAt.Equal(s.ObtainedAt))
		again.ExpiresAt, again.ObtainedAt = s.ExpiresAt, s.ObtainedAt
		require.Equal(t, s, again)
	})
}

type cannedReply http.Response

func (c *cannedReply) RoundTrip(*http.Request) (*http.Response, error) {
	return (*http.Response)(c), nil
}

// No reply makes the client wait without bound, keep a token for ever, lose its refresh
// token, or print what a terminal would obey.
func FuzzServerReply(f *testing.F) {
	for _, body := range []string{
		`{"accessToken":"a","refreshToken":"r","expiresIn":900}`, `{"access_token":"a","expires_in":9223372036854775807}`, `{"accessToken":"a","expiresIn":-1}`,
		`{"error":"x\u001b[2J","message":"a\r\nb\u202e"}`, `{"error":"two_factor_required","challenge":"c","factors":["totp"]}`, `null`, `<html>`,
	} {
		f.Add(true, body, "")
		f.Add(false, body, "9223372036854775807")
	}
	f.Add(false, "", "-1")
	f.Add(false, "", "Fri, 31 Dec 9999 23:59:59 GMT")
	now, obeyed := time.Unix(1e9, 0), regexp.MustCompile(`[\p{Cc}\p{Cf}]`)
	f.Fuzz(func(t *testing.T, ok bool, body, retryAfter string) {
		reply := &cannedReply{StatusCode: http.StatusTooManyRequests, Header: http.Header{"Retry-After": {retryAfter}}, Body: io.NopCloser(strings.NewReader(body))}
		if ok {
			reply.StatusCode = http.StatusOK
		}
		c, err := New(Config{BaseURL: fuzzServer, HTTPClient: &http.Client{Transport: reply}, Now: func() time.Time { return now }})
		require.NoError(t, err)
		s, err := c.obtain(t.Context(), call{path: "/refresh"}, session{RefreshToken: "old"})
		if err == nil {
			require.True(t, ok && s.AccessToken != "" && s.RefreshToken != "")
			require.WithinRange(t, s.ExpiresAt, now.Add(time.Second), now.AddDate(1, 0, 0))
			return
		}
		require.NotRegexp(t, obeyed, err.Error())
		if e := new(Error); !ok && len(body) <= maxReply {
			require.ErrorAs(t, err, &e)
			require.WithinRange(t, now.Add(e.RetryAfter), now, now.Add(time.Hour))
		}
	})
}
