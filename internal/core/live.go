package core

import (
	"context"
	"slices"

	"github.com/auth/auth"
)

// CheckLive reads the store, and returns auth.ErrSessionEnded if a user's session is
// over. A principal without a session is the host's own word, and passes.
//
// A request can be held open long after its token was checked. Call this within
// EditAccount: a reset then either has ended the session, or comes after the write.
func CheckLive(ctx context.Context, a *auth.Auth, userID, sessionID string) error {
	if sessionID == "" {
		return nil
	}
	sessions, err := a.Sessions(ctx, userID)
	if err == nil && !slices.ContainsFunc(sessions, func(s auth.Session) bool { return s.ID == sessionID }) {
		return auth.ErrSessionEnded
	}
	return err
}
