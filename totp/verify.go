package totp

import (
	"context"
	"slices"
	"time"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/internal/secret"
)

const amrCode = "otp" // RFC 8176

// Verify finishes the sign-in of an [auth.Error.Challenge] with a code from the app.
// After [ErrWrongCode] the challenge is good for another try. An account gets 5 wrong
// codes in 5 minutes and 20 in a day, and then [auth.ErrRateLimited].
func (s *Service) Verify(ctx context.Context, challenge, code string, d auth.Device) (auth.Tokens, error) {
	return s.core.AnswerChallenge(ctx, challenge, amrCode, d, func(userID string) error {
		e := auth.Event{UserID: userID, Device: d}
		burst := inside.Quota{Name: "totp_guesses", Subject: userID, Limit: 5, Window: 5 * time.Minute}
		daily := inside.Quota{Name: "totp_guesses_per_day", Subject: userID, Limit: 20, Window: 24 * time.Hour}
		// In this order, tries that the short limit refuses do not use up the day.
		return s.core.Attempt(ctx, burst, e, func() error {
			return s.core.Attempt(ctx, daily, e, func() error { return s.spendCode(ctx, userID, code) })
		})
	})
}

func (s *Service) spendCode(ctx context.Context, userID, code string) error {
	_, err := s.edit(ctx, userID, func(st *state) error {
		// Anybody can work out the codes of an empty secret.
		if !st.enabled() {
			return core.Explain(ErrWrongCode, "This account has no authenticator app. Use its other factor.")
		}
		step, ok := matchStep(st.Secret, code, s.core.Now(), st.LastStep)
		if !ok {
			return ErrWrongCode
		}
		st.LastStep = step
		return nil
	})
	return err
}

// Recover is [Service.Verify] with a recovery code, which it uses up. Wrong ones have an
// allowance of their own, 10 in 15 minutes, so guesses at the app leave this way open.
func (s *Service) Recover(ctx context.Context, challenge, recoveryCode string, d auth.Device) (auth.Tokens, error) {
	return s.core.AnswerChallenge(ctx, challenge, amrCode, d, func(userID string) error {
		q := inside.Quota{Name: "recovery_guesses", Subject: userID, Limit: 10, Window: 15 * time.Minute}
		return s.core.Attempt(ctx, q, auth.Event{UserID: userID, Device: d}, func() error {
			return s.spendRecoveryCode(ctx, userID, recoveryCode)
		})
	})
}

func (s *Service) spendRecoveryCode(ctx context.Context, userID, code string) error {
	digest := secret.Digest(clean(code)) // the time to compare digests tells nothing of a code
	_, err := s.edit(ctx, userID, func(st *state) error {
		i := slices.Index(st.Recovery, digest)
		if i < 0 {
			return core.Explain(ErrWrongCode, "The recovery code is wrong or was used already.")
		}
		st.Recovery = slices.Delete(st.Recovery, i, i+1)
		return nil
	})
	return err
}
