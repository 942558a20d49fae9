package auth

import (
	"context"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/auth/auth/internal/inside"
)

// LinkedIdentity is an identity that signs a user in, as of its last login.
type LinkedIdentity struct {
	Provider string    `json:"provider"`
	Subject  string    `json:"subject"`
	Email    string    `json:"email,omitempty"`
	Name     string    `json:"name,omitempty"`
	LinkedAt time.Time `json:"linkedAt"`
}

// Identities lists a user's identities, in the order in which they were linked.
func (a *Auth) Identities(ctx context.Context, userID string) ([]LinkedIdentity, error) {
	acc, err := a.account(ctx, userID)
	if err != nil {
		return nil, err
	}
	all, err := acc.identities()
	list := make([]LinkedIdentity, len(all))
	for i, l := range all {
		list[i] = LinkedIdentity{l.Provider, l.Subject, l.Email, l.Name, l.LinkedAt}
	}
	return list, err
}

// LinkIdentity lets an identity that the host has checked sign a user in. It gives
// [ErrConflict] if the identity is another user's, or if the user has another one
// at that provider. If ctx has the user's own principal, as behind [Auth.Require], and
// that session has ended since, it gives [ErrSessionEnded].
func (a *Auth) LinkIdentity(ctx context.Context, userID string, id Identity) error {
	id, err := id.checked()
	if err != nil {
		return err
	}
	var known bool
	_, err = a.editAccount(ctx, userID, func(acc *account) error {
		// Within the edit: a reset either has ended the session, or comes after the write.
		if p, _ := FromContext(ctx); p.UserID == userID && p.SessionID != "" {
			if _, err := a.store.loadSession(ctx, userID, p.SessionID, a.now()); err != nil {
				return err
			}
		}
		known = acc.vault.Find(inside.KindIdentity, id.credentialID()) != nil
		return a.attach(acc, id)
	})
	if err == nil && !known {
		a.emit(ctx, Event{Type: EventIdentityLinked, UserID: userID, Method: id.Provider})
	}
	return err
}

const linkTicket = "link"

type pendingLink struct {
	Identity Identity      `json:"identity"`
	Token    *oauth2.Token `json:"token,omitempty"`
}

func (p pendingLink) identity() Identity {
	p.Identity.Token = p.Token
	return p.Identity
}

func (a *Auth) issueLinkCode(ctx context.Context, id Identity, challenge string) (string, error) {
	return a.putCode(ctx, linkTicket, challenge, pendingLink{id, id.Token})
}

// LinkIdentityByCode finishes a [ProviderLogin] with Link set, for p, whose session
// must be live. The user is named only now, by whoever holds the verifier, so that a
// link sent to someone else cannot attach their identity to the sender's account.
func (a *Auth) LinkIdentityByCode(ctx context.Context, p Principal, code, verifier string) error {
	var link pendingLink
	return a.spendCode(ctx, linkTicket, code, verifier, &link, func() error {
		return a.LinkIdentity(NewContext(ctx, p), p.UserID, link.identity())
	})
}

// UnlinkIdentity removes a user's identity at a provider, with its token. It gives
// [ErrNotFound] if there is none, and [ErrLastWayIn] if the user could then no
// longer sign in.
func (a *Auth) UnlinkIdentity(ctx context.Context, userID, provider string) error {
	provider = strings.ToLower(provider)
	_, err := a.editAccount(ctx, userID, func(acc *account) error {
		l, err := acc.identityAt(provider)
		if err != nil {
			return err
		}
		if l == nil {
			return explain(ErrNotFound, "No account at this provider is linked.")
		}
		if acc.vault.Remove(inside.KindIdentity, l.credentialID()); !acc.vault.HasWayIn() {
			return ErrLastWayIn
		}
		return nil
	})
	if err == nil {
		a.emit(ctx, Event{Type: EventIdentityUnlinked, UserID: userID, Method: provider})
	}
	return err
}
