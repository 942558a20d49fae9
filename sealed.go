package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/auth/auth/internal/inside"
)

// sealPlace ties a credential's secret to that credential, so that it cannot be moved
// to another.
func sealPlace(userID string, c *inside.Credential) string {
	return "credential " + c.Kind + " " + cmp.Or(c.ID, userID)
}

func (a *Auth) sealInto(userID string, c *inside.Credential, v any) (err error) {
	c.Sealed, err = a.sealJSON(sealPlace(userID, c), v)
	return err
}

func (a *Auth) openFrom(userID string, c *inside.Credential, v any) error {
	return a.openJSON(sealPlace(userID, c), c.Sealed, v)
}

// Reseal seals all users' factor secrets and provider tokens again under
// [Config.Secret], and returns the number of accounts that needed it. Once it has
// succeeded, they no longer depend on [Config.OldSecrets]. It is safe while serving,
// and safe to repeat.
func (a *Auth) Reseal(ctx context.Context) (accounts int, err error) {
	unchanged := errors.New("nothing to seal again")
	var failed int
	var first error
	for u, err := range a.Users(ctx) {
		if err != nil {
			return accounts, err
		}
		_, err = a.editAccount(ctx, u.ID, func(acc *account) error {
			if changed, err := a.resealVault(acc); changed || err != nil {
				return err
			}
			return unchanged
		})
		switch {
		case err == nil:
			accounts++
		case errors.Is(err, ErrUnavailable):
			return accounts, err
		case !errors.Is(err, unchanged) && !errors.Is(err, ErrNotFound):
			// One account must not keep the others on the old secret.
			failed, first = failed+1, cmp.Or(first, fmt.Errorf("user %q: %w", u.ID, err))
		}
	}
	if failed > 0 {
		return accounts, fmt.Errorf("auth: %d accounts were not sealed again; the first is %w", failed, first)
	}
	return accounts, nil
}

func (a *Auth) resealVault(acc *account) (changed bool, err error) {
	for i := range acc.vault.Credentials {
		c := &acc.vault.Credentials[i]
		if c.Sealed == nil {
			continue
		}
		plain, old, err := a.ring.Open(sealPlace(acc.ID, c), c.Sealed)
		if err == nil && old {
			changed = true
			c.Sealed, err = a.ring.Seal(sealPlace(acc.ID, c), plain)
		}
		if err != nil {
			return false, err
		}
	}
	return changed, nil
}
