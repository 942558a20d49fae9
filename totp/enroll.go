package totp

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base32"
	"errors"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/pquerna/otp"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/factor"
	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/internal/secret"
)

const (
	enrollmentTTL = 30 * time.Minute
	qrPixels      = 400
)

// Enrollment is what a user puts into an authenticator app. Its fields are:
//
//	Secret string // base 32, for typing
//	URI    string // otpauth://
//	QRCode []byte // the URI as a PNG image
type Enrollment = factor.Enrollment

// Enroll begins to set up an app. Nothing changes for the user until [Service.Confirm].
// For 30 minutes the same session gets the same secret again. It needs a recent sign-in.
func (s *Service) Enroll(ctx context.Context, p auth.Principal) (Enrollment, error) {
	if err := s.auth.CheckRecent(p); err != nil {
		return Enrollment{}, err
	}
	var key []byte
	u, err := s.editOwn(ctx, p, func(st *state) error {
		if now := s.core.Now(); !st.Pending.openTo(p, now) {
			st.Pending = pending{Secret: secret.Bytes(secretBytes), SessionID: p.SessionID, ExpiresAt: now.Add(enrollmentTTL)}
		}
		key = st.Pending.Secret
		return nil
	})
	if err != nil {
		return Enrollment{}, err
	}
	e, err := enrollment(s.issuer, label(cmp.Or(u.Email, u.Username, u.Name, u.ID)), key)
	if err != nil {
		return Enrollment{}, core.Outage(errors.New("the TOTP enrolment fits no QR code")) // err may quote the secret
	}
	return e, nil
}

func enrollment(issuer, account string, key []byte) (Enrollment, error) {
	// Package otp would leave an & in the issuer unescaped. Apps show a + as it is.
	escape := func(s string) string { return strings.ReplaceAll(url.QueryEscape(s), "+", "%20") }
	k, err := otp.NewKeyFromURL(fmt.Sprintf("otpauth://totp/%[1]s:%[2]s?secret=%[3]s&issuer=%[1]s&algorithm=SHA1&digits=6&period=%[4]d",
		escape(issuer), escape(account), base32.StdEncoding.EncodeToString(key), stepSeconds))
	if err != nil {
		return Enrollment{}, err
	}
	qr, err := qrCode(k)
	if err != nil {
		return Enrollment{}, err
	}
	return Enrollment{Secret: k.Secret(), URI: k.URL(), QRCode: qr}, nil
}

// qrCode adds the white margin without which a camera misses the code on a dark page.
func qrCode(k *otp.Key) ([]byte, error) {
	code, err := k.Image(qrPixels, qrPixels)
	if err != nil {
		return nil, err
	}
	const margin = qrPixels / 12
	canvas := image.NewPaletted(image.Rect(0, 0, qrPixels+2*margin, qrPixels+2*margin), color.Palette{color.White, color.Black})
	draw.Draw(canvas, canvas.Bounds().Inset(margin), code, image.Point{}, draw.Src)
	var out bytes.Buffer
	err = png.Encode(&out, canvas)
	return out.Bytes(), err
}

// Confirm switches on the app of [Service.Enroll], in place of any earlier one, and
// returns new recovery codes, which cannot be shown again. It needs a recent sign-in.
func (s *Service) Confirm(ctx context.Context, p auth.Principal, code string, d auth.Device) (recoveryCodes []string, err error) {
	if err := s.auth.CheckRecent(p); err != nil {
		return nil, err
	}
	codes, digests := newRecoveryCodes()
	_, err = s.editOwn(ctx, p, func(st *state) error {
		now := s.core.Now()
		if !st.Pending.openTo(p, now) {
			return core.Explain(auth.ErrInvalidCode, "No authenticator app is being set up, or that took too long. Start again.")
		}
		step, ok := matchStep(st.Pending.Secret, code, now, 0)
		if !ok {
			e := core.Explain(ErrWrongCode, "The code is wrong. Enter the six digits that the app shows now, and check the device's clock.")
			e.Status = http.StatusBadRequest
			return e
		}
		*st = state{Format: stateFormat, Secret: st.Pending.Secret, LastStep: step, Recovery: digests}
		return nil
	})
	if err != nil {
		return nil, err
	}
	s.core.Emit(ctx, auth.Event{Type: auth.EventFactorAdded, UserID: p.UserID, SessionID: p.SessionID, Method: inside.KindTOTP, Device: d})
	return codes, nil
}

// NewRecoveryCodes replaces all the user's recovery codes. It needs a recent sign-in.
func (s *Service) NewRecoveryCodes(ctx context.Context, p auth.Principal) ([]string, error) {
	if err := s.auth.CheckRecent(p); err != nil {
		return nil, err
	}
	codes, digests := newRecoveryCodes()
	_, err := s.editOwn(ctx, p, func(st *state) error {
		if !st.enabled() {
			return core.Explain(auth.ErrConflict, "Recovery codes belong to an authenticator app. Set one up first.")
		}
		st.Recovery = digests
		return nil
	})
	if err != nil {
		return nil, err
	}
	s.core.Emit(ctx, auth.Event{Type: auth.EventFactorAdded, UserID: p.UserID, SessionID: p.SessionID, Method: "recovery_codes"})
	return codes, nil
}
