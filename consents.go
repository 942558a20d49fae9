package auth

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/auth/auth/internal/secret"
)

// Consent is a user's standing permission for a third-party OAuth client. It lasts
// for a year from when it was first given.
type Consent struct {
	ClientID   string    `json:"clientId"`
	ClientName string    `json:"clientName"`
	Scopes     []string  `json:"scopes,omitempty"`
	Resources  []string  `json:"resources,omitempty"` // the audiences of RFC 8707
	GrantedAt  time.Time `json:"grantedAt"`
}

const (
	consentFormat = 1
	consentTTL    = 365 * 24 * time.Hour
)

// Consents are records of the session store, under an owner of their own for each
// user. That gives them a list, a conditional update and an expiry on every store,
// also for users of the host's own table. No refresh token matches one.
type consentData struct {
	Format int `json:"v"`
	Consent
	// Allowed has the scopes for each resource, since a yes holds only for what was shown
	// together. The key "" is a request without one, whose tokens are for the host itself.
	Allowed map[string][]string `json:"allowed"`
}

func consentKeys(resources []string) []string {
	if len(resources) == 0 {
		return []string{""}
	}
	return resources
}

func (d consentData) covers(scopes, resources []string) bool {
	return !slices.ContainsFunc(consentKeys(resources), func(key string) bool {
		allowed, ok := d.Allowed[key]
		return !ok || !within(scopes, allowed)
	})
}

// with returns the record after the user has also allowed c.
func (d consentData) with(c Consent) consentData {
	allowed := map[string][]string{}
	maps.Copy(allowed, d.Allowed)
	for _, key := range consentKeys(c.Resources) {
		allowed[key] = union(allowed[key], c.Scopes)
	}
	c.Scopes, c.Resources = union(d.Scopes, c.Scopes), union(d.Resources, c.Resources)
	return consentData{consentFormat, c, allowed}
}

func consentOwner(userID string) string { return consentPrefix + secret.Digest(userID) }

const consentPrefix = "consent:"

func decodeConsent(r SessionRecord) (consentData, error) {
	var d consentData
	err := decodeData("consent", r.Data, &d, &d.Format, consentFormat)
	return d, err
}

// Consents lists the clients that a user has allowed, by name.
func (a *Auth) Consents(ctx context.Context, userID string) ([]Consent, error) {
	records, err := a.store.listSessions(ctx, consentOwner(userID))
	if err != nil {
		return nil, err
	}
	var list []Consent
	for _, r := range records {
		if a.now().Before(r.ExpiresAt) {
			d, err := decodeConsent(r)
			if err != nil {
				return nil, err
			}
			list = append(list, d.Consent)
		}
	}
	slices.SortFunc(list, func(x, y Consent) int {
		return cmp.Or(cmp.Compare(x.ClientName, y.ClientName), cmp.Compare(x.ClientID, y.ClientID))
	})
	return list, nil
}

// WithdrawConsent forgets a user's consent for a client, if there is one, and ends
// the user's sessions with that client.
func (a *Auth) WithdrawConsent(ctx context.Context, userID, clientID string) error {
	if err := cmp.Or(checkID("user id", userID), checkID("client id", clientID)); err != nil {
		return err
	}
	// The consent goes first: a sign-in that races this either misses it or is found below.
	ctx = context.WithoutCancel(ctx)
	if err := a.store.deleteSession(ctx, consentOwner(userID), clientID); err != nil && !errors.Is(err, ErrNotFound) {
		return err
	}
	sessions, err := a.liveSessionsOf(ctx, userID)
	if err != nil {
		return err
	}
	for _, s := range sessions {
		if s.data.Grant.ClientID == clientID {
			if _, err := a.revokeSession(ctx, userID, s.ID, ReasonConsentWithdrawn); err != nil {
				return err
			}
		}
	}
	return a.announce(ctx, userID, nil) // this may be the retry of a call that failed to
}

func (a *Auth) consented(ctx context.Context, userID, clientID string, scopes, resources []string) (bool, error) {
	r, err := a.store.getSession(ctx, consentOwner(userID), clientID)
	if errors.Is(err, ErrNotFound) || err == nil && !a.now().Before(r.ExpiresAt) {
		return false, nil
	}
	if err != nil {
		return false, err
	}
	d, err := decodeConsent(r)
	return err == nil && d.covers(scopes, resources), err
}

// addConsent adds c's scopes and resources to those that the user has allowed the client before.
func (a *Auth) addConsent(ctx context.Context, userID string, c Consent) error {
	if err := cmp.Or(checkID("client id", c.ClientID), checkScopes(c.Scopes)); err != nil {
		return err
	}
	owner := consentOwner(userID)
	return untilWon(ctx, func() error {
		now := a.now()
		r, err := a.store.getSession(ctx, owner, c.ClientID)
		var old consentData
		switch {
		case errors.Is(err, ErrNotFound):
			err = nil
		case err == nil && !now.Before(r.ExpiresAt):
			err = cmp.Or(a.store.deleteSession(ctx, owner, c.ClientID), ErrConflict)
		case err == nil:
			old, err = decodeConsent(r)
		}
		if err == nil {
			c.GrantedAt = now
			r.Data, _ = json.Marshal(old.with(c)) // strings and a time cannot fail
			err = a.writeConsent(ctx, owner, c.ClientID, r)
		}
		if errors.Is(err, ErrConflict) || errors.Is(err, ErrNotFound) {
			return errLostRace
		}
		return err
	})
}

func (a *Auth) writeConsent(ctx context.Context, owner, clientID string, r SessionRecord) error {
	if r.ID != "" {
		return a.store.updateSession(ctx, r)
	}
	now := a.now()
	return a.store.createSession(ctx, SessionRecord{
		UserID: owner, ID: clientID, Version: 1, Data: r.Data, SecretHash: secret.Bytes(32), Generation: 1,
		RotatedAt: now, ExpiresAt: now.Add(consentTTL), Deadline: now.Add(consentTTL),
	})
}

func within(part, whole []string) bool {
	return !slices.ContainsFunc(part, func(v string) bool { return !slices.Contains(whole, v) })
}

func union(x, y []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(x, y))))
}
