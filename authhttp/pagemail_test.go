package authhttp_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/inside"
)

func TestPages_VerifyKeepsProvidersOnlyForTheSignedInUser(t *testing.T) {
	for _, who := range []string{"user", "user an hour later", "guest", "stranger"} {
		t.Run(who, func(t *testing.T) {
			s := newPageSite(t)
			own := s.tab().signUp()
			token := s.token("/verify")
			u, err := s.auth.FindUser(t.Context(), "ann@example.com")
			require.NoError(t, err)
			_, err = core.Of(s.auth).EditAccount(t.Context(), u.ID, func(_ *auth.User, v *inside.Vault) error {
				return v.Set(inside.KindIdentity, "demo:1", struct{}{})
			})
			require.NoError(t, err)

			b := own
			switch who {
			case "user an hour later":
				s.advance(time.Hour)
			case "guest":
				b = s.tab()
			case "stranger":
				b = s.tab()
				b.post(200, "/signup", "email", "bob@example.com", "password", pagePassword)
			}
			b.stepwise().post(303, "/verify", "token", token)
			u, vault, err := core.Of(s.auth).Account(t.Context(), u.ID)
			require.NoError(t, err)
			assert.True(t, u.EmailVerified)
			assert.Equal(t, b == own, vault.Find(inside.KindIdentity, "demo:1") != nil)
			sessions, err := s.auth.Sessions(t.Context(), u.ID)
			require.NoError(t, err)
			assert.Equal(t, b == own, len(sessions) == 1)
		})
	}
}
