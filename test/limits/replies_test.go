package limits

import (
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/client"
	"github.com/auth/auth/gateway"
	"github.com/auth/auth/provider"
)

const maxReply = 1 << 20

// service stands in for every host, without a network. A path with the suffix gets the
// reply, and any other a token.
type service struct {
	suffix, reply string
	last          atomic.Pointer[counted]
}

func (s *service) client() *http.Client { return &http.Client{Transport: s} }

func (s *service) RoundTrip(r *http.Request) (*http.Response, error) {
	body := &counted{text: `{"access_token":"a"}`}
	if strings.HasSuffix(r.URL.Path, s.suffix) {
		body.text = s.reply
		s.last.Store(body)
	}
	return &http.Response{StatusCode: http.StatusOK, Header: http.Header{}, ContentLength: -1, Body: body, Request: r}, nil
}

func TestReplies_AreReadOnlyToTheirLimit(t *testing.T) {
	ctx := t.Context()
	discord := func(h *http.Client) error {
		p, err := provider.Discord(provider.Config{ClientID: "c", ClientSecret: "s", HTTPClient: h})
		require.NoError(t, err)
		return errOf(p.Identify(ctx, auth.ProviderRequest{}, url.Values{"code": {"c"}}))
	}
	token := newSite(t).tokens.AccessToken
	for name, c := range map[string]struct {
		suffix string
		call   func(*http.Client) error
	}{
		"provider's token":   {"/token", discord},
		"provider's profile": {"/@me", discord},
		"discovery": {"/openid-configuration", func(h *http.Client) error {
			p, err := provider.OIDC(origin, provider.Config{Name: "idp", ClientID: "c", HTTPClient: h})
			require.NoError(t, err)
			return errOf(p.AuthURL(ctx, auth.ProviderRequest{}))
		}},
		"key set": {"/jwks.json", func(h *http.Client) error {
			g, err := gateway.NewRemoteIssuer(gateway.RemoteIssuerConfig{BaseURL: origin + "/auth", HTTPClient: h})
			require.NoError(t, err)
			return errOf(g.Verify(ctx, token))
		}},
		"Steam": {"/v1/", func(h *http.Client) error {
			s, err := provider.NewSteam(provider.SteamConfig{APIKey: "KEY", AppID: 1, Identity: "game", HTTPClient: h})
			require.NoError(t, err)
			return errOf(s.VerifyTicket(ctx, "00"))
		}},
		"Go client": {"/login", func(h *http.Client) error {
			c, err := client.New(client.Config{BaseURL: origin, HTTPClient: h})
			require.NoError(t, err)
			return c.SignIn(ctx, "ann", "password")
		}},
	} {
		var most int
		check(t, limit{name: name, size: maxReply, refusal: "1 MiB", call: text(`{"a":"`, `"}`, func(reply string) error {
			s := &service{suffix: c.suffix, reply: reply}
			defer func() { most = max(most, s.last.Load().read) }()
			return c.call(s.client())
		})})
		require.Equal(t, maxReply+1, most, name)
	}
}

func TestTokenFile_IsReadOnlyToItsLimit(t *testing.T) {
	check(t, limit{name: "load", size: 1 << 20, refusal: "over 1 MiB", call: func(n int) func() error {
		path := filepath.Join(t.TempDir(), "tokens")
		require.NoError(t, os.WriteFile(path, []byte(letters(n)), 0o600))
		return func() error { return errOf(client.File(path).Load(t.Context())) }
	}}, limit{name: "save", size: 1 << 20, refusal: "1 MiB", call: func(n int) func() error {
		file, data := client.File(filepath.Join(t.TempDir(), "tokens")), []byte(letters(n))
		return func() error {
			return file.Update(t.Context(), func(_ []byte, _ error, save func([]byte) error) error { return save(data) })
		}
	}})
}
