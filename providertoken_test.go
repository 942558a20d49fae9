package auth_test

import (
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/faultstore"
)

// grant is a user's grant at a provider whose refresh tokens work once.
type grant struct {
	*env
	provider *deskProvider
	user     string
	calls    atomic.Int64
	during   func()
}

func newGrant(t *testing.T) *grant {
	g := &grant{during: func() {}}
	g.env, g.provider = providerEnv(t)
	g.provider.refresh = func(old *oauth2.Token) (*oauth2.Token, error) {
		n := g.calls.Add(1)
		if old.RefreshToken != fmt.Sprint("refresh-", n-1) {
			return nil, auth.ErrNoProviderToken
		}
		g.during()
		return &oauth2.Token{AccessToken: fmt.Sprint("access-", n), RefreshToken: fmt.Sprint("refresh-", n), Expiry: g.clock.Now().Add(time.Hour)}, nil
	}
	g.login("access-0", "refresh-0")
	return g
}

func (g *grant) login(access, refresh string) {
	id := annAt("one")
	id.Token = &oauth2.Token{AccessToken: access, RefreshToken: refresh, Expiry: g.clock.Now().Add(time.Hour)}
	g.user = userOf(g.env, id)
}

func (g *grant) expect(e *env, access string) {
	g.t.Helper()
	token, err := e.ProviderTokenSource(g.t.Context(), g.user, "one").Token()
	if assert.NoError(g.t, err) {
		assert.Equal(g.t, access, token.AccessToken)
		assert.Empty(g.t, token.RefreshToken)
	}
}

func (g *grant) refuse(e *env, want error) {
	g.t.Helper()
	_, err := e.ProviderTokenSource(g.t.Context(), g.user, "one").Token()
	assert.ErrorIs(g.t, err, want)
}

func TestProviderToken_IsSealedAndFollowsTheSecrets(t *testing.T) {
	g := newGrant(t)
	record, err := g.mem.GetUser(t.Context(), g.user)
	require.NoError(t, err)
	assert.NotContains(t, string(record.Data), "access-0")
	assert.NotContains(t, string(record.Data), "refresh-0")

	retired := g.peer(func(c *auth.Config) { c.Secret = []byte("quite another secret, of 32 bytes or more") })
	g.refuse(retired, auth.ErrNoProviderToken)
	rolled := retired.peer(func(c *auth.Config) { c.OldSecrets = [][]byte{[]byte(envSecret)} })
	g.expect(rolled, "access-0")
	g.clock.Advance(time.Hour)
	g.expect(rolled, "access-1")
	g.expect(retired, "access-1")
}

func TestProviderToken_ReplyWithoutRefreshTokenKeepsTheStoredOne(t *testing.T) {
	g := newGrant(t)
	g.login("later", "")
	g.expect(g.env, "later")
	g.provider.refresh = func(old *oauth2.Token) (*oauth2.Token, error) {
		return &oauth2.Token{AccessToken: "for " + old.RefreshToken, Expiry: g.clock.Now().Add(time.Hour)}, nil
	}
	for range 2 {
		g.clock.Advance(time.Hour)
		g.expect(g.env, "for refresh-0")
	}
}

func TestProviderToken_ManyCallersOnTwoReplicasRefreshOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGrant(t)
		g.during = func() { time.Sleep(time.Second) }
		replicas := []*env{g.env, g.peer()}
		for round := 1; round <= 3; round++ {
			g.clock.Advance(time.Hour)
			allAtOnce(20, func(i int) { g.expect(replicas[i%2], fmt.Sprint("access-", round)) })
			assert.EqualValues(t, round, g.calls.Load())
		}
	})
}

func TestProviderToken_LoginDuringARefreshLosesNoRefreshToken(t *testing.T) {
	g := newGrant(t)
	g.during = func() { g.login("meanwhile", "") }
	for _, want := range []string{"access-1", "access-2"} {
		g.clock.Advance(time.Hour)
		g.expect(g.env, want)
	}
	g.during = func() { g.login("new grant", "its own") }
	g.clock.Advance(time.Hour)
	g.expect(g.env, "access-3")
	g.expect(g.env, "new grant")
}

func TestProviderToken_OutageDuringTheSaveLosesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		g := newGrant(t)
		g.clock.Advance(time.Hour)
		g.store.Before(faultstore.Fail("UpdateUser"))
		g.expect(g.env, "access-1")
		time.AfterFunc(5*time.Second, func() { g.store.Before(nil) })
		other := g.peer()
		g.expect(other, "access-1")
		g.clock.Advance(time.Hour)
		g.expect(other, "access-2")
	})
}

func TestProviderToken_TellsAWithdrawnGrantFromAnOutage(t *testing.T) {
	g := newGrant(t)
	g.clock.Advance(time.Hour)
	working := g.provider.refresh
	for give, want := range map[error]error{
		auth.ErrNoProviderToken: auth.ErrNoProviderToken, errors.New("down"): auth.ErrUnavailable, nil: auth.ErrProvider,
	} {
		g.provider.refresh = func(*oauth2.Token) (*oauth2.Token, error) { return nil, give }
		g.refuse(g.env, want)
	}
	g.provider.refresh = working
	g.expect(g.env, "access-1")

	require.NoError(t, g.LinkIdentity(t.Context(), g.user, annAt("two")))
	require.NoError(t, g.UnlinkIdentity(t.Context(), g.user, "one"))
	g.refuse(g.env, auth.ErrNoProviderToken)
	userOf(g.env, annAt("one")) // linked again, with no token
	g.refuse(g.env, auth.ErrNoProviderToken)
}
