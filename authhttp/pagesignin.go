package authhttp

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/password"
)

const (
	challengeCookie = "auth_challenge"
	challengeLife   = 10 * time.Minute
)

func (v *visit) signInPage() error {
	v.data.Hint = v.query("login_hint")
	v.data.Email = v.data.Hint
	p, err := v.core.Authenticate(v.w, v.r)
	switch {
	case errors.Is(err, auth.ErrNoToken):
		return v.show("signin", nil)
	case err != nil:
		return v.show("signin", err)
	case v.query("reauth") != "1":
		return v.goTo(v.data.Next)
	}
	v.data.Reauth, v.data.Email = true, cmp.Or(v.data.Hint, p.Email)
	return v.show("signin", nil)
}

func (v *visit) signIn() error {
	if !v.data.Has.Passwords {
		return core.Explain(auth.ErrNotFound, "There is no sign-in with a password here.")
	}
	v.data.Email, v.data.Reauth = v.in.Optional("email"), v.in.Bool("reauth")
	pw := v.in.Optional("password")
	if err := v.filled("Enter your e-mail address or username, and your password.", strings.TrimSpace(v.data.Email), pw); err != nil {
		return v.show("signin", err)
	}
	tokens, err := v.signInByPassword(v.r, v.data.Email, pw)
	return v.enter("signin", tokens, err)
}

// filled returns the form's fault, or says message if a value is empty.
func (v *visit) filled(message string, values ...string) error {
	if v.in.Err() == nil && slices.Contains(values, "") {
		return core.Explain(auth.ErrInvalidInput, "%s", message)
	}
	return v.in.Err()
}

// enter ends every kind of sign-in. A refusal shows on the named page.
func (v *visit) enter(page string, tokens auth.Tokens, err error) error {
	if err == nil {
		err = v.auth.SetCookies(v.w, v.r, tokens)
	}
	switch {
	case err == nil:
		if v.core.Cookie(v.r, challengeCookie) != "" {
			v.core.SetCookie(v.w, challengeCookie, "", 0)
		}
		return v.goTo(v.data.Next)
	case errors.Is(err, auth.ErrTwoFactorRequired):
		v.core.SetCookie(v.w, challengeCookie, pageError(err).Challenge, challengeLife)
		return v.goTo(v.path("/two-factor", "return_to", v.data.ReturnTo))
	case errors.Is(err, auth.ErrEmailNotVerified) && v.data.Has.Mail:
		if !strings.Contains(v.data.Email, "@") {
			v.data.Email = "" // a username
		}
		return v.show("verify", err)
	}
	return v.show(page, err)
}

func (v *visit) signUpPage() error {
	if _, err := v.core.Authenticate(v.w, v.r); err == nil {
		return v.goTo(v.data.Next)
	}
	v.data.Email = v.query("login_hint")
	return v.show("signup", nil)
}

func (v *visit) signUp() error {
	v.data.Email, v.data.Name = v.in.Optional("email"), v.in.Optional("name")
	r := password.Registration{Email: v.data.Email, Name: v.data.Name, Password: v.in.Optional("password"), Device: v.device()}
	if err := v.filled("Enter your e-mail address and a password.", strings.TrimSpace(r.Email), r.Password); err != nil {
		return v.show("signup", err)
	}
	register := v.config.Passwords.Register
	if v.data.Has.Mail {
		register = v.config.Email.Register
	}
	tokens, err := register(v.r.Context(), r)
	if errors.Is(err, auth.ErrEmailNotVerified) && v.data.Has.Mail {
		return v.show("sent", nil)
	}
	return v.enter("signup", tokens, err)
}

func (v *visit) twoFactorPage() error {
	v.data.Challenge = v.core.Cookie(v.r, challengeCookie)
	return v.askFactor(nil)
}

// askFactor offers the factors that the waiting user has.
func (v *visit) askFactor(refusal error) error {
	userID, err := v.core.Challenged(v.r.Context(), v.data.Challenge)
	var vault inside.Vault
	if err == nil {
		_, vault, err = v.core.Account(v.r.Context(), userID)
	}
	switch {
	case err == nil:
		v.data.Has.TOTP = v.data.Has.TOTP && slices.Contains(vault.Factors(), inside.KindTOTP)
		v.data.Has.Passkeys = v.data.Has.Passkeys && slices.Contains(vault.Factors(), inside.KindPasskey)
	case !errors.Is(err, auth.ErrUnavailable): // after an outage the challenge still stands
		return v.show("signin", err)
	}
	return v.show("two-factor", cmp.Or(refusal, err))
}

func (v *visit) twoFactor() error {
	// The form's own comes first: another tab may have replaced the cookie.
	v.data.Challenge = cmp.Or(v.in.Optional("challenge"), v.core.Cookie(v.r, challengeCookie))
	code, recoveryCode := v.in.Optional("code"), v.in.Optional("recoveryCode")
	if code == "" && recoveryCode != "" {
		v.data.Open = "recovery"
	}
	if err := v.filled("Enter a code.", code+recoveryCode); err != nil || v.config.TOTP == nil {
		return v.askFactor(cmp.Or(err, auth.ErrInvalidInput))
	}
	tokens, err := v.answerWithCode(v.r, v.data.Challenge, code, recoveryCode)
	if err != nil {
		return v.askFactor(err)
	}
	return v.enter("signin", tokens, nil)
}

func (v *visit) signOutPage() error { return v.show("signout", nil) }

func (v *visit) leave() error {
	if err := v.signOutCookies(v.w, v.r, false); err != nil && !errors.Is(err, auth.ErrNoToken) {
		return v.show("signout", err)
	}
	return v.goTo(cmp.Or(v.data.ReturnTo, v.path("/signin", "notice", "signed-out")))
}
