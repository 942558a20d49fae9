package auth

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/auth/auth/internal/inside"
)

// SetRoles replaces a user's roles on all live sessions at once, and on the
// account if the user is a [User]; any other user's next sign-in starts afresh. Requests see the new roles without a new
// token. [Config.ClaimsHook], if set, runs on the result. After an outage, some
// sessions may still have the old roles: call it again.
func (a *Auth) SetRoles(ctx context.Context, userID string, roles ...string) error {
	return a.setClaims(ctx, userID,
		func(c *Claims) { c.Roles = slices.Clone(roles) },
		func(c *Claims) { c.Roles = nil })
}

// SetClaim sets one of the host's own claims as [Auth.SetRoles] sets roles. A
// nil value removes it. A session of a [User] ends if its login's claims and the
// account's together no longer fit in a token.
func (a *Auth) SetClaim(ctx context.Context, userID, name string, value any) error {
	return a.setClaims(ctx, userID,
		func(c *Claims) { c.Extra.Set(name, value) },
		func(c *Claims) { c.Extra.Set(name, nil) })
}

// ReloadClaims runs [Config.ClaimsHook] for each of a user's live sessions, so that a
// change in the host's own table counts at once. A refusal ends the session. After an
// outage, call it again.
func (a *Auth) ReloadClaims(ctx context.Context, userID string) error {
	if err := checkID("user id", userID); err != nil {
		return err
	}
	return a.reviseSessions(ctx, userID, nil)
}

// setClaims applies set to the account if there is one, and then unset to what
// the logins gave, which would otherwise add to it. Without an account it applies
// set to that.
func (a *Auth) setClaims(ctx context.Context, userID string, set, unset func(*Claims)) error {
	var alone Claims
	set(&alone)
	_, badClaims := alone.encode()
	if err := cmp.Or(checkID("user id", userID), badClaims); err != nil {
		return err
	}
	_, err := a.editAccount(ctx, userID, func(acc *account) error {
		c := acc.claims()
		set(&c)
		acc.Roles, acc.Extra = c.Roles, c.Extra
		return nil
	})
	switch {
	case errors.Is(err, ErrNotFound):
		return a.reviseSessions(ctx, userID, set)
	case err != nil:
		return err
	}
	return a.reviseSessions(ctx, userID, unset)
}

// reviseSessions brings a user's live sessions in line with the account, and
// applies edit, which may be nil, to the claims that their logins gave.
func (a *Auth) reviseSessions(ctx context.Context, userID string, edit func(*Claims)) error {
	ctx = context.WithoutCancel(ctx) // a caller that leaves must not leave old rights behind
	sessions, err := a.liveSessionsOf(ctx, userID)
	if err != nil {
		return err
	}
	var failed error
	for _, s := range sessions {
		// Write even what looks unchanged: the new version makes a slower writer,
		// who read the account or the host's table before us, start over.
		_, err := a.reviseSession(ctx, s, true, func(s *session) error {
			if edit != nil {
				edit(&s.data.Given)
			}
			acc, err := a.admit(ctx, userID, inside.Proof{})
			if acc != nil {
				s.data.Account = acc.sessionClaims()
			}
			return err
		})
		// A session that cannot take the account's new claims must not keep the old.
		if refused(err) || s.data.Account != nil && errors.Is(err, ErrInvalidInput) {
			_, err = a.revokeSession(ctx, userID, s.ID, ReasonRefused)
		}
		if !errors.Is(err, ErrSessionEnded) {
			failed = cmp.Or(failed, err)
		}
		if errors.Is(err, ErrUnavailable) {
			break // each of the others would wait as long
		}
	}
	return a.announce(ctx, userID, failed)
}

// reviseSession applies edit and the hook to a session, and reports whether its
// claims may have changed in the store. The caller announces that.
func (a *Auth) reviseSession(ctx context.Context, s *session, force bool, edit func(*session) error) (changed bool, err error) {
	err = a.store.editSession(ctx, s, a.now(), force, func(s *session) error {
		before, _ := s.claims().encode()
		changed = false
		if err := edit(s); err != nil {
			return err
		}
		if err := a.applyHook(ctx, s); err != nil {
			return err
		}
		after, _ := s.claims().encode()
		changed = string(before) != string(after)
		return nil
	})
	if changed && err == nil {
		a.emit(ctx, Event{Type: EventSessionUpdated, UserID: s.UserID, SessionID: s.ID})
	}
	return changed, err
}
