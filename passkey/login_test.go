package passkey_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/memstore"
)

func TestLogin_AloneCountsAsTwoFactors(t *testing.T) {
	f := start(t)
	k, _ := f.add(f.ann, true)
	o := read(t, f.request(""))
	assert.Equal(t, "required", o.UserVerification)
	assert.Empty(t, o.AllowCredentials)

	f.clock.Advance(time.Hour)
	k.origin = "https://app.id.example.com"
	p := f.principal(f.login("", k))
	assert.Equal(t, f.ann.UserID, p.UserID)
	assert.Equal(t, []string{"pop", "mfa"}, p.AMR)
	assert.WithinDuration(t, f.clock.Now(), p.AuthTime, 0)
	list, err := f.List(t.Context(), p.UserID)
	require.NoError(t, err)
	assert.WithinDuration(t, f.clock.Now(), list[0].LastUsedAt, 0)
}

func TestLogin_RefusesWhatFailsACheck(t *testing.T) {
	f := start(t)
	good, _ := f.add(f.ann, false)
	bobs, _ := f.add(f.bob, false)
	faults := map[string]func(*key){
		"no user verification": func(k *key) { k.flags = present },
		"no user presence":     func(k *key) { k.flags = verified },
		"another origin":       func(k *key) { k.origin = "https://example.com" },
		"another party":        func(k *key) { k.rpID = "example.com" },
		"another signer":       func(k *key) { k.private = bobs.private },
		"another handle":       func(k *key) { k.handle = bobs.handle },
		"unknown":              func(k *key) { k.id = []byte("not registered at all") },
	}
	var failed int
	f.auth.Subscribe(func(e auth.Event) {
		if e.Type == auth.EventLoginFailed && e.Method == "passkey" {
			failed++
		}
	})
	for name, spoil := range faults {
		k := *good
		spoil(&k)
		require.ErrorIs(t, errOf(f.login("", &k)), auth.ErrInvalidCredentials, name)
	}
	for _, junk := range []string{"", "null", "{}", "[", `{"id":"AA","rawId":"AA","type":"public-key","response":{}}`} {
		require.ErrorIs(t, errOf(f.finish("", []byte(junk))), auth.ErrInvalidInput, junk)
		require.ErrorIs(t, errOf(f.FinishRegistration(t.Context(), f.ann, []byte(junk), "", false)), auth.ErrInvalidInput, junk)
	}
	f.principal(f.login("", good))
	require.NoError(t, f.auth.Close())
	assert.Len(t, faults, failed)
}

func TestLogin_PassesTheGate(t *testing.T) {
	var banned bool
	f := start(t, func(c *auth.Config) {
		c.ClaimsHook = func(context.Context, auth.Session, *auth.Claims) error {
			if banned {
				return auth.ErrForbidden
			}
			return nil
		}
	})
	k, _ := f.add(f.ann, false)
	banned = true
	require.ErrorIs(t, errOf(f.login("", k)), auth.ErrForbidden)
}

func TestLogin_APasskeyRemovedMeanwhileGetsNoSession(t *testing.T) {
	f := start(t)
	store := &interrupted{Store: memstore.New()}
	f.restart(func(c *auth.Config) { c.Store = store })
	f.ann = f.principal(f.signIn("ann"))
	k, id := f.add(f.ann, false)
	store.beforeSession = func() { require.NoError(t, f.Remove(t.Context(), f.ann, id)) }
	require.ErrorIs(t, errOf(f.login("", k)), auth.ErrInvalidCredentials)
}

type interrupted struct {
	auth.Store
	beforeSession func()
}

func (s *interrupted) CreateSession(ctx context.Context, r auth.SessionRecord) error {
	if s.beforeSession != nil {
		s.beforeSession()
	}
	return s.Store.CreateSession(ctx, r)
}

func TestLogin_ACounterThatGoesBackIsRefused(t *testing.T) {
	f := start(t)
	k, _ := f.add(f.ann, false)
	f.principal(f.login("", k))
	f.principal(f.login("", k)) // synced passkeys always send zero
	k.step = 1
	clone := *k
	f.principal(f.login("", k))
	require.ErrorContains(t, errOf(f.login("", &clone)), "copied")
	clone.counter, clone.step = 0, 0
	require.ErrorContains(t, errOf(f.login("", &clone)), "copied")
	f.principal(f.login("", k))
}

func TestSecondFactor_AnyOfTheUsersPasskeysAndNobodyElses(t *testing.T) {
	f := start(t)
	plain, _ := f.add(f.ann, false)
	f.principal(f.signIn("ann"))
	guard, _ := f.add(f.ann, true)
	bobs, _ := f.add(f.bob, true)

	challenge := f.challenge("ann")
	assert.Equal(t, []struct{ ID string }{{b64(plain.id)}, {b64(guard.id)}}, read(t, f.request(challenge)).AllowCredentials)
	require.ErrorIs(t, errOf(f.login(challenge, bobs)), auth.ErrInvalidCredentials)
	p := f.principal(f.login(challenge, plain))
	assert.Equal(t, f.ann.UserID, p.UserID)
	assert.Subset(t, p.AMR, []string{"pop", "mfa"})
	require.ErrorIs(t, errOf(f.BeginLogin(t.Context(), challenge)), auth.ErrInvalidCode)
}

func TestSecondFactor_APlainSecurityKeyDoesNotSignInAlone(t *testing.T) {
	f := start(t)
	noPIN, notResident := newKey(t), newKey(t)
	noPIN.flags, notResident.resident = present, false
	for _, k := range []*key{noPIN, notResident} {
		require.ErrorContains(t, errOf(f.register(f.ann, k, false)), "Add it as a second factor")
		require.NoError(t, errOf(f.register(f.ann, k, true)))
		k.handle = ""
		f.principal(f.login(f.challenge("ann"), k))
		k.flags |= verified
		require.ErrorContains(t, errOf(f.login("", k)), "only as a second factor")
	}
}

func TestCeremony_WorksOnceAndOnlyForWhatItWasBegun(t *testing.T) {
	f, ctx := start(t), t.Context()
	k, _ := f.add(f.ann, true)
	used := k.get(f.request(""))
	f.principal(f.finish("", used))
	one, other := f.challenge("ann"), f.challenge("ann")
	for name, err := range map[string]error{
		"a replay":                    errOf(f.finish("", used)),
		"a second factor, alone":      errOf(f.finish("", k.get(f.request(one)))),
		"alone, as a second factor":   errOf(f.finish(one, k.get(f.request("")))),
		"another sign-in's":           errOf(f.finish(other, k.get(f.request(one)))),
		"a registration, as a login":  errOf(f.finish("", k.get(f.creation(f.ann)))),
		"a login, as a registration":  errOf(f.FinishRegistration(ctx, f.ann, newKey(t).create(f.request("")), "", false)),
		"another user's registration": errOf(f.FinishRegistration(ctx, f.bob, newKey(t).create(f.creation(f.ann)), "", false)),
	} {
		require.ErrorIs(t, err, auth.ErrInvalidCode, name)
	}
	late := k.get(f.request(""))
	f.clock.Advance(6 * time.Minute)
	require.ErrorIs(t, errOf(f.finish("", late)), auth.ErrInvalidCode)
}

func TestRollingTheSecret_LosesNoPasskey(t *testing.T) {
	store := memstore.New()
	f := start(t, func(c *auth.Config) { c.Store = store })
	k, _ := f.add(f.ann, true)
	f.restart(func(c *auth.Config) { c.Store, c.Secret = store, []byte("ZYXWVUTSRQPONMLKJIHGFEDCBA9876543210zyxw") })
	f.principal(f.login("", k))
	f.principal(f.login(f.challenge("ann"), k))
}
