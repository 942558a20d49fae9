package storetest_test

import (
	"context"
	"errors"
	"path"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/auth/auth"
)

// bendRotation makes a store that alters each rotation, knowing the session.
func bendRotation(bend func(r *auth.Rotation, s session)) func(*hooks, auth.Store) {
	return func(h *hooks, m auth.Store) {
		h.rotateSession = func(c ctx, r auth.Rotation) (session, error) {
			s, _ := m.GetSession(c, r.UserID, r.ID)
			bend(&r, s)
			return m.RotateSession(c, r)
		}
	}
}

// updateByOverwriting reads a session, and a little later writes all of it.
func updateByOverwriting(h *hooks, m auth.Store) {
	var writing sync.Mutex // overwrite takes two steps, and no other write may come between them
	h.rotateSession = func(c ctx, r auth.Rotation) (session, error) {
		halfway()
		writing.Lock()
		defer writing.Unlock()
		return m.RotateSession(c, r)
	}
	h.deleteSession = func(c ctx, userID, id string) error {
		halfway()
		writing.Lock()
		defer writing.Unlock()
		return m.DeleteSession(c, userID, id)
	}
	h.updateSession = func(c ctx, userID, id string, version int64, data []byte) error {
		s, err := m.GetSession(c, userID, id)
		if err != nil {
			return err
		}
		if s.Version != version {
			return auth.ErrConflict
		}
		roundTrip()
		s.Version, s.Data = version+1, data
		writing.Lock()
		defer writing.Unlock()
		return overwrite(c, m, s)
	}
}

func sessionFaults() []fault {
	return slices.Concat(sessionRecordFaults(), rotationFaults(), sessionRaceFaults())
}

func sessionRecordFaults() []fault {
	return []fault{
		{"a new session overwrites", "Sessions/CreateIsUniquePerUser", "with a taken id", func(h *hooks, m auth.Store) {
			h.createSession = func(c ctx, s session) error { return overwrite(c, m, s) }
		}},
		{"an update extends a session", "Sessions/UpdateTouchesOnlyData", "ExpiresAt", func(h *hooks, m auth.Store) {
			h.updateSession = func(c ctx, userID, id string, version int64, data []byte) error {
				err := m.UpdateSession(c, userID, id, version, data)
				s, _ := m.GetSession(c, userID, id)
				s.ExpiresAt = s.Deadline
				return errors.Join(err, overwrite(c, m, s))
			}
		}},
		{"an update creates a session", "Sessions/WritesNeverCreate", `UpdateSession("ann", "deleted")`, func(h *hooks, m auth.Store) {
			h.updateSession = func(c ctx, userID, id string, version int64, data []byte) error {
				err := m.UpdateSession(c, userID, id, version, data)
				_ = m.CreateSession(c, session{UserID: userID, ID: id, Data: data})
				return err
			}
		}},
		{"deleting nothing succeeds", "Sessions/DeleteRemovesOne", "DeleteSession of another", func(h *hooks, m auth.Store) {
			h.deleteSession = func(c ctx, userID, id string) error { _ = m.DeleteSession(c, userID, id); return nil }
		}},
		{"no session is spared", "Sessions/DeleteAllSparesOne", `"kept" is there`, func(h *hooks, m auth.Store) {
			h.deleteSessions = func(c ctx, userID, _ string) ([]string, error) { return m.DeleteSessions(c, userID, "") }
		}},
		{"a list of sessions is cut", "Sessions/ManyForOneUser", "is missing", func(h *hooks, m auth.Store) {
			h.listSessions = func(c ctx, userID string) ([]session, error) {
				list, err := m.ListSessions(c, userID)
				return list[:min(100, len(list))], err
			}
		}},
		{"a user id is a pattern", "Sessions/NamesAreExact", "too often", scanSessions(func(userID string, s session) bool {
			match, _ := path.Match(userID, s.UserID)
			return match || userID == s.UserID
		})},
		{"user and id are joined", "Sessions/PairsAreDistinct", `CreateSession("a", "b:c")`, func(h *hooks, m auth.Store) {
			h.createSession = func(c ctx, s session) error {
				return errors.Join(m.CreateUser(c, user{ID: s.UserID + ":" + s.ID}), m.CreateSession(c, s))
			}
		}},
		{"session data is cut", "Sessions/DataIsExact", "got 65535 bytes", func(h *hooks, m auth.Store) {
			h.createSession = func(c ctx, s session) error { s.Data = s.Data[:min(65535, len(s.Data))]; return m.CreateSession(c, s) }
		}},
		{"a returned hash is shared", "Sessions/SharesNoSlices", "SecretHash", func(h *hooks, m auth.Store) {
			var shared []byte
			h.getSession = func(c ctx, userID, id string) (session, error) {
				s, err := m.GetSession(c, userID, id)
				if shared == nil {
					shared = s.SecretHash
				}
				s.SecretHash = shared
				return s, err
			}
		}},
		{"a sweep ignores its context", "Sessions/EndedContextDoesNothing", "is missing", func(h *hooks, m auth.Store) {
			h.sweepSessions = func(c ctx, now time.Time) error { return m.SweepSessions(context.WithoutCancel(c), now) }
		}},
		{"a read hides what the real clock calls expired", "Sessions/ExpiredIsLikeAnyOther/Past", "GetSession", func(h *hooks, m auth.Store) {
			h.getSession = func(c ctx, userID, id string) (session, error) {
				_ = m.SweepSessions(c, time.Now())
				return m.GetSession(c, userID, id)
			}
		}},
		{"a sweep of sessions is early", "Sessions/SweepFreesOnlyExpired", `"barely" is missing`, func(h *hooks, m auth.Store) {
			h.sweepSessions = func(c ctx, now time.Time) error { return m.SweepSessions(c, now.Add(time.Millisecond)) }
		}},
		{"a sweep of sessions is late", "Sessions/SweepFreesOnlyExpired", `"earlier" is missing`, func(h *hooks, m auth.Store) {
			h.sweepSessions = func(c ctx, now time.Time) error { return m.SweepSessions(c, now.Add(-time.Millisecond)) }
		}},
		{"the last session's life is the index's", "Sessions/NativeExpirySparesTheLive", `"long first"`, func(h *hooks, m auth.Store) {
			ends := map[string]time.Time{}
			h.createSession = func(c ctx, s session) error {
				ends[s.UserID] = time.Now().Add(s.ExpiresAt.Sub(s.RotatedAt))
				return m.CreateSession(c, s)
			}
			h.listSessions = func(c ctx, userID string) ([]session, error) {
				if time.Now().After(ends[userID]) {
					return nil, nil
				}
				return m.ListSessions(c, userID)
			}
		}},
	}
}

// scanSessions makes a store that lists a user's sessions by a search.
func scanSessions(match func(userID string, s session) bool) func(*hooks, auth.Store) {
	return func(h *hooks, m auth.Store) {
		var all []session
		h.createSession = func(c ctx, s session) error { all = append(all, s); return m.CreateSession(c, s) }
		h.listSessions = func(c ctx, userID string) (list []session, _ error) {
			for _, s := range all {
				if s, err := m.GetSession(c, s.UserID, s.ID); err == nil && match(userID, s) {
					list = append(list, s)
				}
			}
			return list, nil
		}
	}
}

func rotationFaults() []fault {
	return []fault{
		{"an old retry key stays", "Sessions/RotationSetsItsFields", "RetryHash", bendRotation(func(r *auth.Rotation, s session) {
			if len(r.RetryHash) == 0 {
				r.RetryHash = s.RetryHash
			}
		})},
		{"times lose their milliseconds", "Sessions/RotationSetsItsFields", "RotatedAt", bendRotation(func(r *auth.Rotation, _ session) {
			r.Now = r.Now.Truncate(time.Second)
		})},
		{"any secret rotates", "Sessions/RotationNeedsTheSecret", "with another secret", bendRotation(func(r *auth.Rotation, s session) {
			r.SecretHash = s.SecretHash
		})},
		{"any generation rotates", "Sessions/RotationNeverGoesBack", "repeated", bendRotation(func(r *auth.Rotation, s session) {
			r.Generation = max(r.Generation, s.Generation)
		})},
		{"generations are compared as text", "Sessions/RotationNeverGoesBack", "RotateSession(", bendRotation(func(r *auth.Rotation, s session) {
			if strconv.FormatInt(s.Generation, 10) > strconv.FormatInt(r.Generation, 10) {
				r.Generation = 0
			}
		})},
		{"a rotation passes the deadline", "Sessions/RotationStopsAtDeadline", "ExpiresAt", func(h *hooks, m auth.Store) {
			h.rotateSession = func(c ctx, r auth.Rotation) (session, error) {
				s, err := m.RotateSession(c, r)
				s.ExpiresAt = r.ExpiresAt
				return s, err
			}
		}},
		{"a session rotates at its expiry", "Sessions/RotationNeedsALiveSession", "of an expired session", bendRotation(func(r *auth.Rotation, s session) {
			if r.Now.Equal(s.ExpiresAt) {
				r.Now = r.Now.Add(-time.Millisecond)
			}
		})},
		{"a rotation does not renew native expiry", "Sessions/NativeExpirySparesTheLive", `GetSession("renewed"`, func(h *hooks, m auth.Store) {
			expireNatively(h, m)
			h.rotateSession = m.RotateSession
		}},
	}
}

func sessionRaceFaults() []fault {
	return []fault{
		{"a session's insert is not atomic", "Sessions/RaceToCreate", "want exactly one", func(h *hooks, m auth.Store) {
			h.createSession = func(c ctx, s session) error {
				if _, err := m.GetSession(c, s.UserID, s.ID); err == nil {
					return auth.ErrConflict
				}
				roundTrip()
				return overwrite(c, m, s)
			}
		}},
		{"a rotation is not atomic", "Sessions/RaceToRotate", "want exactly one", func(h *hooks, m auth.Store) {
			h.rotateSession = func(c ctx, r auth.Rotation) (session, error) {
				if s, _ := m.GetSession(c, r.UserID, r.ID); s.Generation > r.Generation {
					return session{}, auth.ErrConflict
				}
				roundTrip()
				_, _ = m.RotateSession(c, r)
				return m.GetSession(c, r.UserID, r.ID)
			}
		}},
		{"a session's swap is not atomic", "Sessions/RaceToUpdate", "UpdateSession of one version", updateByOverwriting},
		{"an update undoes a rotation", "Sessions/RaceRotateWithUpdate", "Generation", updateByOverwriting},
		{"an update revives a session", "Sessions/RaceWritesWithDelete", "GetSession", updateByOverwriting},
		{"a session's deletion is not atomic", "Sessions/RaceToDelete", "want exactly one", func(h *hooks, m auth.Store) {
			h.deleteSession = func(c ctx, userID, id string) error {
				_, err := m.GetSession(c, userID, id)
				roundTrip()
				_ = m.DeleteSession(c, userID, id)
				return err
			}
		}},
		{"sessions are listed and then deleted", "Sessions/RaceToDeleteAll", `is there`, func(h *hooks, m auth.Store) {
			h.deleteSessions = func(c ctx, userID, _ string) (ids []string, _ error) {
				list, err := m.ListSessions(c, userID)
				roundTrip()
				for _, s := range list {
					_ = m.DeleteSession(c, userID, s.ID)
					ids = append(ids, s.ID)
				}
				return ids, err
			}
		}},
		{"a sweep chooses and then deletes", "Sessions/RaceRotateWithSweep", "GetSession", func(h *hooks, m auth.Store) {
			h.rotateSession = func(c ctx, r auth.Rotation) (session, error) { halfway(); return m.RotateSession(c, r) }
			h.sweepSessions = func(c ctx, now time.Time) error {
				list, err := m.ListSessions(c, "ann")
				roundTrip()
				for _, s := range list {
					if !now.Before(s.ExpiresAt) {
						_ = m.DeleteSession(c, s.UserID, s.ID)
					}
				}
				return err
			}
		}},
	}
}
