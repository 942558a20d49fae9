package authhttp

import (
	"errors"
	"net/url"
	"strings"
	"time"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/secret"
)

// The pages are an app like any other to the provider login, with PKCE. What an app
// would remember waits in a ticket that only the same browser can find.
const (
	pageTripTicket = "page_login"
	pageTripCookie = "auth_page_"
	pageTripLife   = 20 * time.Minute
	pageTagBytes   = 8
)

type pageTrip struct {
	Verifier string `json:"verifier"`
	ReturnTo string `json:"returnTo,omitempty"`
	LinkTo   string `json:"linkTo,omitempty"` // the user who asked for a link
}

func (v *visit) providerSignIn() error {
	if err := v.beginTrip(v.r.PathValue("provider"), ""); err != nil {
		return v.show("signin", err)
	}
	return nil
}

func (v *visit) beginTrip(provider, linkTo string) error {
	tag, binding := v.tripBinding()
	state, trip := tag+secret.Token(), pageTrip{auth.NewPKCEVerifier(), v.data.ReturnTo, linkTo}
	if err := v.core.PutTicket(v.r.Context(), pageTripTicket, pageTripCode(binding, state), trip, pageTripLife); err != nil {
		return err
	}
	v.core.SetCookie(v.w, pageTripCookie+tag, binding, pageTripLife)
	base := v.core.BaseURL()
	return v.core.BeginProviderLogin(v.w, v.r, auth.ProviderLogin{
		Provider: provider, RedirectURI: base.String() + "/signin/" + url.PathEscape(provider) + "/done",
		CodeChallenge: auth.PKCEChallenge(trip.Verifier), State: state, LoginHint: v.query("login_hint"), Link: linkTo != "",
	})
}

// tripBinding reuses the browser's cookie, so that abandoned logins add none. Two
// tabs that both start without one get different names.
func (v *visit) tripBinding() (tag, binding string) {
	for _, c := range v.r.Cookies() {
		if _, tag, _ := strings.Cut(c.Name, pageTripCookie); len(tag) == pageTagBytes {
			if binding := v.core.Cookie(v.r, pageTripCookie+tag); binding != "" {
				return tag, binding
			}
			break // each look-up reads all cookies again
		}
	}
	return secret.ID()[:pageTagBytes], secret.Token()
}

func pageTripCode(binding, state string) string { return secret.Digest(binding) + " " + state }

func (v *visit) providerDone() error {
	ctx, state, code := v.r.Context(), v.query("state"), v.query("code")
	binding := v.core.Cookie(v.r, pageTripCookie+state[:min(len(state), pageTagBytes)])
	var trip pageTrip
	// The code works only once, so the ticket can stay for a reload after an outage.
	err := v.core.PeekTicket(ctx, pageTripTicket, pageTripCode(binding, state), &trip)
	if errors.Is(err, auth.ErrInvalidCode) {
		err = core.Explain(err, "This sign-in has expired, or was started in another browser. Start again.")
	}
	if err != nil {
		return v.show("signin", err)
	}
	v.returnTo(trip.ReturnTo)
	if code == "" {
		err = providerRefusal(v.query("error"))
	}
	if trip.LinkTo != "" {
		return v.finishLink(trip, code, err)
	}
	var tokens auth.Tokens
	if err == nil {
		tokens, err = v.auth.Exchange(ctx, code, trip.Verifier, v.device())
	}
	return v.enter("signin", tokens, err)
}

func (v *visit) finishLink(trip pageTrip, code string, refusal error) error {
	return v.asUser(func(p auth.Principal) error {
		if p.UserID != trip.LinkTo {
			refusal = core.Explain(auth.ErrForbidden, "Another account started this link. Start again.")
		}
		if refusal == nil {
			refusal = v.auth.LinkIdentityByCode(v.r.Context(), p, code, trip.Verifier)
		}
		if refusal != nil {
			return v.showAccount(p, refusal)
		}
		return v.goTo(v.path("/account", "notice", "link"))
	})
}

// providerRefusal takes only a code from the URL, which anyone can write.
func providerRefusal(code string) error {
	for _, known := range []error{
		auth.ErrAccessDenied, auth.ErrAccountExists, auth.ErrAccountDisabled, auth.ErrForbidden,
		auth.ErrEmailNotVerified, auth.ErrRateLimited, auth.ErrUnavailable,
	} {
		if pageError(known).Code == code {
			return known
		}
	}
	return auth.ErrProvider
}
