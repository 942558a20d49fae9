package authhttp

import (
	"cmp"
	"encoding/base64"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/inside"
)

// asUser sends a guest to sign in.
func (v *visit) asUser(serve func(auth.Principal) error) error {
	p, err := v.core.Authenticate(v.w, v.r)
	if errors.Is(err, auth.ErrNoToken) {
		// RequirePage knows the host's SignInURL. It gets a guest's GET, which can be repeated.
		guest := v.r.Clone(v.r.Context())
		guest.Method, guest.RequestURI, guest.Header = http.MethodGet, v.path("/account"), http.Header{"Accept": {"text/html"}}
		v.auth.RequirePage(http.NotFoundHandler()).ServeHTTP(v.w, guest)
		return nil
	}
	if err != nil {
		return err
	}
	return serve(p)
}

func (v *visit) accountPage() error {
	return v.asUser(func(p auth.Principal) error { return v.showAccount(p, nil) })
}

func (v *visit) reauthURL() string {
	return v.path("/signin", "reauth", "1", "return_to", v.path("/account", "notice", "again"))
}

func (v *visit) showAccount(p auth.Principal, refusal error) error {
	if errors.Is(refusal, auth.ErrRecentLoginRequired) {
		return v.goTo(v.reauthURL())
	}
	a := &v.data.Account
	a.ReauthURL = v.reauthURL()
	if err := v.loadAccount(p, a); err != nil {
		return err
	}
	sessions, err := v.auth.Sessions(v.r.Context(), p.UserID)
	if err != nil {
		return err
	}
	if a.Apps, err = v.auth.Consents(v.r.Context(), p.UserID); err != nil {
		return err
	}
	names := map[string]string{}
	for _, app := range a.Apps {
		names[app.ClientID] = app.ClientName
	}
	for _, s := range sessions {
		a.Devices = append(a.Devices, deviceData{
			ID: s.ID, Label: deviceLabel(s.Device.UserAgent), IP: s.Device.IP, UserAgent: s.Device.UserAgent,
			Current: s.ID == p.SessionID, LastUsedAt: s.LastUsedAt, Client: cmp.Or(names[s.ClientID], s.ClientID),
		})
	}
	if v.data.Open != "profile" {
		v.data.Name = a.User.Name
	}
	return v.show("account", refusal)
}

func (v *visit) loadAccount(p auth.Principal, a *accountData) error {
	ctx := v.r.Context()
	u, vault, err := v.core.Account(ctx, p.UserID)
	if errors.Is(err, auth.ErrNotFound) { // a user from the host's own table
		a.User = auth.User{ID: p.UserID, Email: p.Email, EmailVerified: p.EmailVerified, Name: p.Name, Picture: p.Picture}
		return nil
	}
	if err != nil {
		return err
	}
	a.User, a.Kept, a.HasPassword = u, true, v.config.Passwords != nil && vault.Find(inside.KindPassword, "") != nil
	if v.data.Has.TOTP {
		if a.TOTP, a.RecoveryCodesLeft, err = v.config.TOTP.Status(ctx, p.UserID); err != nil {
			return err
		}
	}
	if v.data.Has.Passkeys {
		if a.Passkeys, err = v.config.Passkeys.List(ctx, p.UserID); err != nil {
			return err
		}
	}
	identities, err := v.auth.Identities(ctx, p.UserID)
	a.Links = slices.Clone(v.data.Providers)
	for _, id := range identities {
		link := providerData{Name: id.Provider, Label: providerLabel(id.Provider), Linked: true, As: cmp.Or(id.Email, id.Name)}
		if i := slices.IndexFunc(a.Links, func(l providerData) bool { return l.Name == id.Provider }); i >= 0 {
			a.Links[i] = link
		} else {
			a.Links = append(a.Links, link)
		}
	}
	return err
}

// changeAccount serves all forms of the account page. The field "do" says which.
func (v *visit) changeAccount() error {
	return v.asUser(func(p auth.Principal) error {
		do := v.in.Optional("do")
		v.data.Open = do
		var err error
		switch totp := v.data.Has.TOTP; { // first those that end on another page
		case do == "link":
			if err = v.checkOwnRecent(p); err == nil {
				err = v.beginTrip(v.in.Optional("provider"), p.UserID)
			}
		case do == "delete":
			err = v.deleteSelf(p)
		case do == "totp-enroll" && totp:
			err = v.enrollApp(p)
		case do == "totp-confirm" && totp:
			err = v.confirmApp(p)
		case do == "recovery-codes" && totp:
			if v.data.RecoveryCodes, err = v.config.TOTP.NewRecoveryCodes(v.r.Context(), p); err == nil {
				err = v.show("recovery-codes", nil)
			}
		default:
			if err = v.change(p, do); err == nil {
				err = v.goTo(v.path("/account", "notice", do))
			}
		}
		if err != nil {
			return v.showAccount(p, err)
		}
		return nil
	})
}

func (v *visit) change(p auth.Principal, do string) error {
	ctx, has := v.r.Context(), v.data.Has
	id, provider := v.in.Optional("id"), v.in.Optional("provider")
	v.data.Name, v.data.Email = v.in.Optional("name"), v.in.Optional("email")
	if err := v.in.Err(); err != nil {
		return err
	}
	switch {
	case do == "profile":
		_, err := v.auth.UpdateUser(ctx, p.UserID, func(u *auth.User) error {
			u.Name = v.data.Name
			return nil
		})
		return needsAccount(err)
	case do == "email" && has.Mail:
		if err := v.filled("Enter the new address.", strings.TrimSpace(v.data.Email)); err != nil {
			return err
		}
		return v.config.Email.RequestChange(ctx, p, v.data.Email, v.device())
	case do == "verify" && has.Mail, do == "password-link" && has.Reset:
		u, err := v.auth.User(ctx, p.UserID)
		if err != nil {
			return needsAccount(err)
		}
		if do == "verify" {
			return v.config.Email.RequestVerification(ctx, u.Email, v.device())
		}
		return v.config.Email.RequestReset(ctx, u.Email, v.device())
	case do == "password" && v.config.Passwords != nil:
		return v.replacePassword(p)
	case do == "revoke":
		if err := v.auth.Revoke(ctx, p.UserID, id); !errors.Is(err, auth.ErrNotFound) {
			return err
		}
		return nil // a second click, or a page that is out of date
	case do == "revoke-others":
		return v.auth.RevokeOthers(ctx, p.UserID, p.SessionID)
	case do == "withdraw":
		return v.auth.WithdrawConsent(ctx, p.UserID, id)
	case do == "unlink":
		if err := v.checkOwnRecent(p); err != nil {
			return err
		}
		return v.auth.UnlinkIdentity(ctx, p.UserID, provider)
	case do == "totp-disable" && has.TOTP:
		return v.config.TOTP.Disable(ctx, p)
	case do == "passkey-remove" && has.Passkeys:
		return v.config.Passkeys.Remove(ctx, p, id)
	}
	return core.Explain(auth.ErrInvalidInput, "This page has no such form.")
}

// checkOwnRecent passes a recent sign-in to an account that the library keeps.
func (v *visit) checkOwnRecent(p auth.Principal) error {
	if _, err := v.auth.User(v.r.Context(), p.UserID); err != nil {
		return needsAccount(err)
	}
	return v.auth.CheckRecent(p)
}

func (v *visit) replacePassword(p auth.Principal) error {
	current, next := v.in.Optional("currentPassword"), v.in.Optional("password")
	if err := cmp.Or(v.auth.CheckRecent(p), v.filled("Enter your current password and a new one.", current, next)); err != nil {
		return err
	}
	err := v.config.Passwords.Change(v.r.Context(), p, current, next, v.device())
	if errors.Is(err, auth.ErrInvalidCredentials) {
		return core.Explain(err, "The current password is wrong.")
	}
	return err
}

func (v *visit) deleteSelf(p auth.Principal) error {
	if err := v.checkOwnRecent(p); err != nil {
		return err
	}
	if !v.in.Bool("confirm") {
		return core.Explain(auth.ErrInvalidInput, "Tick the box to delete your account.")
	}
	if err := v.auth.DeleteUser(v.r.Context(), p.UserID); err != nil && !errors.Is(err, auth.ErrNotFound) {
		return err
	}
	v.core.ClearCookies(v.w)
	return v.goTo(v.path("/signin", "notice", "deleted"))
}

func (v *visit) enrollApp(p auth.Principal) error {
	e, err := v.config.TOTP.Enroll(v.r.Context(), p)
	if err != nil {
		return err
	}
	v.data.Secret, v.data.QRCode = e.Secret, base64.StdEncoding.EncodeToString(e.QRCode)
	return v.show("totp", nil)
}

func (v *visit) confirmApp(p auth.Principal) (err error) {
	v.data.RecoveryCodes, err = v.config.TOTP.Confirm(v.r.Context(), p, v.in.Optional("code"), v.device())
	switch {
	case err == nil:
		return v.show("recovery-codes", nil)
	case errors.Is(err, auth.ErrRecentLoginRequired), errors.Is(err, auth.ErrInvalidCode): // the set-up itself is over
		return err
	}
	// The form carries these only to show them again: enrolling anew would void the scanned key.
	v.data.Secret, v.data.QRCode = v.in.Optional("secret"), v.in.Optional("qr")
	return v.show("totp", err)
}
