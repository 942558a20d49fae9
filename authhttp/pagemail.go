package authhttp

import (
	"context"
	"errors"
	"strings"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
)

func (v *visit) forgotPage() error { return v.show("forgot", nil) }

func (v *visit) forgot() error { return v.sendLink("forgot", v.config.Email.RequestReset) }

func (v *visit) sendLink(page string, request func(context.Context, string, auth.Device) error) error {
	v.data.Email = v.in.Optional("email")
	err := v.filled("Enter your e-mail address.", strings.TrimSpace(v.data.Email))
	if err == nil {
		err = request(v.r.Context(), v.data.Email, v.device())
	}
	if err != nil {
		return v.show(page, err)
	}
	return v.show("sent", nil)
}

// showLink shows the page of a mailed link, or for a dead link the page that sends a new one.
func (v *visit) showLink(page, again string, err error) error {
	if errors.Is(err, auth.ErrInvalidCode) {
		v.data.Token = ""
		return v.show(again, core.Explain(auth.ErrInvalidCode, "This link has expired or was used already. Ask for a new one."))
	}
	return v.show(page, err)
}

// resetPage spends nothing, since mail scanners open links before people do.
func (v *visit) resetPage() error {
	if v.data.Token = v.query("token"); v.data.Token == "" {
		return v.goTo(v.path("/forgot"))
	}
	return v.showLink("reset", "forgot", v.config.Email.CheckReset(v.r.Context(), v.data.Token))
}

func (v *visit) reset() error {
	v.data.Token = v.in.Optional("token")
	pw := v.in.Optional("password")
	err := v.filled("Enter a new password.", pw)
	if err == nil {
		err = v.config.Email.ConfirmReset(v.r.Context(), v.data.Token, pw, v.device())
	}
	if err != nil {
		return v.showLink("reset", "forgot", err)
	}
	return v.goTo(v.path("/signin", "notice", "reset"))
}

func (v *visit) verifyPage() error {
	if v.data.Token = v.query("token"); v.data.Token == "" {
		return v.show("verify", nil)
	}
	return v.showLink("verify", "verify", v.config.Email.CheckVerification(v.r.Context(), v.data.Token))
}

func (v *visit) verify() error {
	if v.data.Token = v.in.Optional("token"); v.data.Token == "" {
		return v.sendLink("verify", v.config.Email.RequestVerification)
	}
	signedIn, err := v.confirmLink(v.w, v.r, v.data.Token)
	if err != nil {
		return v.showLink("verify", "verify", err)
	}
	if signedIn {
		return v.goTo(v.path("/account", "notice", "verified"))
	}
	return v.goTo(v.path("/signin", "notice", "verified"))
}
