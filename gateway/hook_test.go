package gateway_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/gateway"
)

func panics[T any](context.Context, T) error { panic("a bug of the host's") }

func TestHooks_PanicIsAnOutage(t *testing.T) {
	t.Run("gateway", func(t *testing.T) {
		client, sign := gatewayIssuer(t, "idp", "idp.example/keys", "at+jwt")
		g, err := gateway.New(gateway.Config{
			Issuer: "idp", Audience: []string{"api"}, JWKSURL: "https://idp.example/keys", HTTPClient: client, Check: panics[*auth.Principal],
		})
		require.NoError(t, err)
		_, err = g.Verify(t.Context(), sign(nil))
		require.ErrorIs(t, err, auth.ErrUnavailable)
	})
	t.Run("proxy", func(t *testing.T) {
		x, err := gateway.NewProxy(gateway.ProxyConfig{TrustedProxies: []string{"192.0.2.1"}, UserHeader: "X-User", Check: panics[*auth.Principal]})
		require.NoError(t, err)
		_, err = x.Authenticate(gatewayRequest("GET", "X-User", "ann"))
		require.ErrorIs(t, err, auth.ErrUnavailable)
	})
}
