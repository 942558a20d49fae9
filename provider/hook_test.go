package provider_test

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"

	"github.com/auth/auth"
	"github.com/auth/auth/provider"
)

func panics[T any](context.Context, T) error { panic("a bug of the host's") }

func TestHooks_PanicIsAnOutage(t *testing.T) {
	t.Run("Steam", func(t *testing.T) {
		_, err := steamAnswering(t, provider.SteamConfig{Check: panics[*auth.Identity]}, 200, steamGood).VerifyTicket(t.Context(), steamTestTicket)
		require.ErrorIs(t, err, auth.ErrUnavailable)
	})
	t.Run("provider", func(t *testing.T) {
		f := newFakeService(t)
		f.answer("https://id.example/token", 200, tokenReply(nil))
		c := f.config()
		c.Name, c.AuthStyle, c.Check = "plain", oauth2.AuthStyleInHeader, panics[*auth.Identity]
		for _, profile := range []func(context.Context, provider.API) (auth.Identity, error){
			func(context.Context, provider.API) (auth.Identity, error) { return auth.Identity{Subject: "1"}, nil },
			func(ctx context.Context, api provider.API) (auth.Identity, error) {
				return auth.Identity{}, panics(ctx, api)
			},
		} {
			_, err := f.login(f.must(provider.OAuth2(provider.OAuth2Service{AuthURL: "https://id.example/auth", TokenURL: "https://id.example/token", Profile: profile}, c)))
			require.EqualError(t, err, "a hook panicked", "the root makes an outage of any plain error")
		}
	})
}
