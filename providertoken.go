package auth

import (
	"cmp"
	"context"
	"errors"
	"time"

	"golang.org/x/oauth2"

	"github.com/auth/auth/internal/inside"
)

const (
	leaseTicket          = "lease"
	leaseTTL             = time.Minute // well over a refresh and its save
	providerRefreshLimit = 20 * time.Second
	providerTokenMargin  = 30 * time.Second
)

// ProviderTokenSource returns a user's token at a provider that keeps tokens, for
// calls to that provider's API. The source refreshes the token when it is due and
// saves the result. All processes take turns, so a single-use refresh token is
// spent once. Its errors include [ErrNoProviderToken]. Like the sources of package
// oauth2, it works for as long as ctx lasts.
func (a *Auth) ProviderTokenSource(ctx context.Context, userID, provider string) oauth2.TokenSource {
	return tokenSource(func() (*oauth2.Token, error) {
		t, err := a.providerToken(ctx, userID, provider)
		if err != nil {
			return nil, err
		}
		// Without the refresh token, which a caller could spend behind our back.
		return &oauth2.Token{AccessToken: t.AccessToken, TokenType: t.TokenType, Expiry: t.Expiry}, nil
	})
}

type tokenSource func() (*oauth2.Token, error)

func (f tokenSource) Token() (*oauth2.Token, error) { return f() }

// keepToken seals t into c. Many providers send a refresh token only the first time.
func (a *Auth) keepToken(acc *account, c *inside.Credential, t *oauth2.Token) error {
	var old oauth2.Token
	_ = a.openFrom(acc.ID, c, &old) // there may be none
	return a.sealInto(acc.ID, c, oauth2.Token{
		AccessToken: t.AccessToken, TokenType: t.TokenType, Expiry: t.Expiry, RefreshToken: cmp.Or(t.RefreshToken, old.RefreshToken),
	})
}

func (a *Auth) tokenOf(acc *account, provider string) (*inside.Credential, *oauth2.Token, error) {
	l, err := acc.identityAt(provider)
	if err != nil || l == nil {
		return nil, nil, cmp.Or(err, ErrNoProviderToken)
	}
	c := acc.vault.Find(inside.KindIdentity, l.credentialID())
	if c.Sealed == nil {
		return nil, nil, ErrNoProviderToken
	}
	t := &oauth2.Token{}
	if err := a.openFrom(acc.ID, c, t); err != nil {
		// Its secret has been retired. A new login mends that, and a retry does not.
		return nil, nil, because(ErrNoProviderToken, errors.New("it does not open with Config.Secret or Config.OldSecrets"))
	}
	return c, t, nil
}

func (a *Auth) storedToken(ctx context.Context, userID, provider string) (*oauth2.Token, error) {
	acc, err := a.account(ctx, userID)
	if err != nil {
		return nil, err
	}
	_, t, err := a.tokenOf(&acc, provider)
	return t, err
}

func (a *Auth) providerToken(ctx context.Context, userID, provider string) (*oauth2.Token, error) {
	p, err := a.provider(provider)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, leaseTTL+providerRefreshLimit)
	defer cancel()
	due, err := a.storedToken(ctx, userID, p.Name())
	switch {
	case err != nil:
		return nil, err
	case due.Expiry.IsZero() || a.now().Add(providerTokenMargin).Before(due.Expiry):
		return due, nil
	case due.RefreshToken == "":
		return nil, ErrNoProviderToken
	}

	lease := p.Name() + " " + userID + " " + due.RefreshToken
	for pause := 10 * time.Millisecond; ; pause = min(2*pause, 500*time.Millisecond) {
		leased := a.putTicket(ctx, leaseTicket, lease, nil, leaseTTL)
		if leased != nil && !errors.Is(leased, ErrConflict) {
			return nil, leased
		}
		release := func() {
			if leased == nil {
				_, _ = a.store.takeTicket(context.WithoutCancel(ctx), ticketKey(leaseTicket, lease), a.now())
			}
		}
		// Whoever had the lease before may have done the work.
		t, err := a.storedToken(ctx, userID, p.Name())
		if err != nil || !sameToken(t, due) {
			release()
			return t, err
		}
		if leased == nil {
			return a.renewToken(context.WithoutCancel(ctx), userID, p, due, release)
		}
		if !sleep(ctx, pause) {
			return nil, outage(ctx.Err())
		}
	}
}

func sameToken(x, y *oauth2.Token) bool {
	return x.AccessToken == y.AccessToken && x.RefreshToken == y.RefreshToken && x.Expiry.Equal(y.Expiry)
}

// renewToken goes on when its caller leaves, since old may work only once.
func (a *Auth) renewToken(ctx context.Context, userID string, p Provider, old *oauth2.Token, release func()) (*oauth2.Token, error) {
	limited, cancel := context.WithTimeout(ctx, providerRefreshLimit)
	defer cancel()
	fresh, err := p.Refresh(limited, new(*old))
	if err == nil && (fresh == nil || fresh.AccessToken == "") {
		err = explain(ErrProvider, "The provider answered a refresh without a token.")
	}
	if err != nil {
		release()
		return nil, asError(err)
	}
	save := func(ctx context.Context) (done bool) {
		_, err := a.editAccount(ctx, userID, func(acc *account) error {
			c, stored, err := a.tokenOf(acc, p.Name())
			// A login that brought only an access token has kept the spent refresh token.
			if err != nil || stored.RefreshToken != old.RefreshToken {
				return cmp.Or(err, ErrConflict) // a login has brought a newer one
			}
			return a.keepToken(acc, c, fresh)
		})
		if errors.Is(err, ErrUnavailable) {
			a.logOutage(ctx, err)
			return false
		}
		release()
		return true
	}
	if !save(ctx) {
		// This process has the only copy now.
		a.tasks.start(func(ctx context.Context) {
			for try := 0; try < 3600 && sleep(ctx, time.Second); try++ {
				if save(ctx) {
					return
				}
			}
		})
	}
	return fresh, nil
}
