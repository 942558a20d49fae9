package auth

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
)

// Sessions returns a user's live sessions, the most recently used first.
func (a *Auth) Sessions(ctx context.Context, userID string) ([]Session, error) {
	if err := checkID("user id", userID); err != nil {
		return nil, err
	}
	live, err := a.liveSessionsOf(ctx, userID)
	if err != nil {
		return nil, err
	}
	list := make([]Session, len(live))
	for i, s := range live {
		list[i] = s.public()
	}
	slices.SortFunc(list, func(x, y Session) int {
		return cmp.Or(y.LastUsedAt.Compare(x.LastUsedAt), cmp.Compare(x.ID, y.ID))
	})
	return list, nil
}

func (a *Auth) liveSessionsOf(ctx context.Context, userID string) ([]*session, error) {
	records, err := a.store.listSessions(ctx, userID)
	if err != nil {
		return nil, err
	}
	var live []*session
	now := a.now()
	for _, r := range records {
		if now.Before(r.ExpiresAt) {
			s, err := decodeSession(r)
			if err != nil {
				return nil, err
			}
			live = append(live, s)
		}
	}
	return live, nil
}

// Revoke ends one of a user's sessions, or returns [ErrNotFound]. Once any
// revocation has returned, this process refuses the session's tokens at once and
// every other within [Config.RevocationBound]. After an outage, call it again.
func (a *Auth) Revoke(ctx context.Context, userID, sessionID string) error {
	if err := checkID("user id", userID); err != nil {
		return err
	}
	if checkID("session id", sessionID) == nil {
		if found, err := a.revokeSession(ctx, userID, sessionID, ReasonRevoked); found || err != nil {
			return err
		}
	}
	return explain(ErrNotFound, "There is no such session.")
}

// RevokeOthers is [Auth.RevokeAll], but leaves one session.
func (a *Auth) RevokeOthers(ctx context.Context, userID, keepSessionID string) error {
	if err := checkID("session id", keepSessionID); err != nil {
		return err
	}
	return a.revokeSessions(ctx, userID, keepSessionID, ReasonRevoked)
}

// RevokeAll ends all of a user's sessions, and the sign-ins that wait for the exchange
// of a code or for a second factor.
func (a *Auth) RevokeAll(ctx context.Context, userID string) error {
	return a.revokeSessions(ctx, userID, "", ReasonRevoked)
}

// SignOut ends the session of a refresh token, or of an access token, which may
// have expired. It succeeds if the session has ended already.
func (a *Auth) SignOut(ctx context.Context, token string) error {
	key, _, err := a.sessionOf(token, a.issuer.ownAudience)
	if err == nil {
		_, err = a.revokeSession(ctx, key.userID, key.id, ReasonLogout)
	}
	return err
}

// SignOutEverywhere ends all sessions of the token's user. The token must be one
// that still works, so that an old one found in a log cannot do it.
func (a *Auth) SignOutEverywhere(ctx context.Context, token string) error {
	var userID string
	if isJWT(token) {
		p, err := a.Verify(ctx, token)
		if err != nil {
			return err
		}
		userID = p.UserID
	} else {
		s, err := a.rotator.peek(ctx, token)
		if err != nil {
			return err
		}
		if s.data.Grant.Party != "" {
			return Principal{ThirdParty: true}.CheckScopes()
		}
		userID = s.UserID
	}
	return a.revokeSessions(ctx, userID, "", ReasonLogout)
}

func isJWT(token string) bool { return strings.Contains(token, ".") }

func (a *Auth) sessionOf(token string, check tokenCheck) (key sessionKey, clientID string, err error) {
	if !isJWT(token) {
		t, err := decodeRefreshToken(a.ring, token)
		return sessionKey{t.userID, t.sessionID}, t.clientID, err
	}
	c, err := a.issuer.parseWith(check, token)
	if err != nil && !errors.Is(err, ErrTokenExpired) {
		return key, "", err
	}
	return sessionKey{c.Subject, c.SessionID}, c.ClientID, c.checkSession()
}

// revokeSession reports whether this call was the one that ended the session.
// Like revokeSessions, it goes on when the caller hangs up.
func (a *Auth) revokeSession(ctx context.Context, userID, id string, why Reason) (found bool, err error) {
	ctx = context.WithoutCancel(ctx)
	err = a.store.deleteSession(ctx, userID, id)
	if found = err == nil; errors.Is(err, ErrNotFound) {
		// Announce it all the same: this may be the retry of a call that deleted
		// the session and then failed.
		err = nil
	}
	err = a.announce(ctx, userID, err)
	if found {
		if why == ReasonRefreshReuse {
			a.emit(ctx, Event{Type: EventRefreshReuse, UserID: userID, SessionID: id})
		}
		a.emit(ctx, Event{Type: EventSessionInvalidated, UserID: userID, SessionID: id, Reason: why})
	}
	return found, err
}

func (a *Auth) revokeSessions(ctx context.Context, userID, keep string, why Reason) error {
	if err := checkID("user id", userID); err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx)
	// The holds go first: a waiting sign-in either misses its own, or has stored its session.
	if _, err := a.store.deleteSessions(ctx, holdOwner(userID), ""); err != nil {
		return err
	}
	ids, err := a.store.deleteSessions(ctx, userID, keep)
	err = a.announce(ctx, userID, err)
	for _, id := range ids {
		a.emit(ctx, Event{Type: EventSessionInvalidated, UserID: userID, SessionID: id, Reason: why})
	}
	return err
}

// announce tells all processes that a write to a user's sessions has ended with
// result. A failed write may have landed, so it is announced too, but later: the
// caller should not wait for a dead store twice.
func (a *Auth) announce(ctx context.Context, userID string, result error) error {
	defer a.watches.wake()
	if result != nil {
		a.changes.appendLater(userID)
		return result
	}
	return a.changes.append(ctx, userID)
}
