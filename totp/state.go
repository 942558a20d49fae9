package totp

import (
	"context"
	"fmt"
	"time"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/inside"
)

const stateFormat = 1

// state is all that is stored for a user, and all of it is sealed.
type state struct {
	Format   int      `json:"v"`
	Secret   []byte   `json:"secret,omitempty"`
	LastStep int64    `json:"lastStep,omitempty"` // no code of this step or an earlier one counts
	Recovery []string `json:"recovery,omitempty"` // digests of the unused codes
	Pending  pending  `json:"pending,omitzero"`
}

// pending is a secret that no code has confirmed yet.
type pending struct {
	Secret    []byte    `json:"secret"`
	SessionID string    `json:"sessionId"`
	ExpiresAt time.Time `json:"expiresAt"`
}

func (st *state) enabled() bool { return len(st.Secret) > 0 }

// openTo is true for one session alone. Otherwise an intruder could begin an enrolment,
// and know the secret that the owner goes on to confirm.
func (e pending) openTo(p auth.Principal, now time.Time) bool {
	return e.SessionID == p.SessionID && now.Before(e.ExpiresAt)
}

func (s *Service) load(userID string, v *inside.Vault) (st state, err error) {
	c := v.Find(inside.KindTOTP, "")
	if c == nil {
		return state{Format: stateFormat}, nil
	}
	if err := s.core.Open(userID, c, &st); err != nil {
		return state{}, err
	}
	if st.Format != stateFormat {
		return state{}, core.Outage(fmt.Errorf("the stored TOTP factor has format %d; upgrade this process", st.Format))
	}
	return st, nil
}

// editOwn is edit for a change that p's session asks for, and so must be live for.
func (s *Service) editOwn(ctx context.Context, p auth.Principal, change func(*state) error) (auth.User, error) {
	return s.edit(ctx, p.UserID, func(st *state) error {
		if err := core.CheckLive(ctx, s.auth, p.UserID, p.SessionID); err != nil {
			return err
		}
		return change(st)
	})
}

// edit changes a user's state atomically. It calls change again after a lost race.
func (s *Service) edit(ctx context.Context, userID string, change func(*state) error) (auth.User, error) {
	return s.core.EditAccount(ctx, userID, func(_ *auth.User, v *inside.Vault) error {
		st, err := s.load(userID, v)
		if err != nil {
			return err
		}
		if err := change(&st); err != nil {
			return err
		}
		c := inside.Credential{Kind: inside.KindTOTP, Guards: st.enabled()}
		if err := s.core.Seal(userID, &c, st); err != nil {
			return err
		}
		v.Remove(inside.KindTOTP, "")
		v.Credentials = append(v.Credentials, c)
		return nil
	})
}
