package oauthserver

import (
	"cmp"
	"errors"
	"net/http"
	"net/netip"
	"time"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/internal/pages"
	"github.com/auth/auth/internal/redirect"
	"github.com/auth/auth/internal/text"
)

const (
	deviceQuestionTicket = "oauth device question"

	// Wrong user codes (RFC 8628 §5.1). An address has a bound too, since accounts are cheap.
	userCodeGuesses        = 10
	userCodeAddressGuesses = 100
	userCodeWindow         = 15 * time.Minute
)

// deviceQuestion has the ID too, since another device may get the same code later.
type deviceQuestion struct {
	UserCode string `json:"userCode"`
	ID       string `json:"id"`
}

// devicePage takes a user code and asks, also if the code came in the link and the
// client has the user's consent: someone else may have sent it (RFC 8628 §5.4).
func (v *visit) devicePage() error {
	if v.r.Method == http.MethodPost && v.params.Has("ticket") {
		return takeAnswer(v, deviceQuestionTicket, v.decideDevice)
	}
	if err := cmp.Or(v.core.CheckOrigin(v.r), checkParams(v.params)); err != nil {
		return err
	}
	typed := text.Clip(v.params.Get("user_code"), 64)
	p, err := v.user()
	if err != nil {
		return err
	}
	if p.UserID == "" {
		// The sign-in page must not send back at once someone who is a guest only to us.
		return v.goSignIn(v.core.SignInURL(), redirect.With(v.issuer+"/device", "user_code", typed), "", true)
	}
	entry := pages.Page{Name: "device", Data: pageData{User: userLabel(p), UserCode: typed}}
	if typed == "" && v.r.Method == http.MethodGet {
		return v.pages.Render(v.w, entry)
	}
	code, ok := readUserCode(typed)
	if !ok {
		return v.showRefusal(entry, refuse("invalid_request", "A code has %d letters, with no vowels or digits. Check it on your device.", userCodeLength))
	}
	d, err := v.findDevice(p, code)
	if err != nil {
		return v.showRefusal(entry, err)
	}
	c, err := v.knownClient(d.ClientID)
	if err != nil {
		return err
	}
	data, err := putQuestion(v, deviceQuestionTicket, p, c, d.ask, deviceQuestion{code, d.ID})
	if err != nil {
		return err
	}
	data.UserCode, data.FirstParty = showUserCode(code), c.FirstParty
	return v.pages.Render(v.w, pages.Page{Name: "device", Data: data})
}

func (v *visit) findDevice(p auth.Principal, code string) (d deviceRequest, err error) {
	ctx, e := v.r.Context(), auth.Event{UserID: p.UserID, Device: v.auth.Device(v.r)}
	byUser := func() error {
		q := inside.Quota{Name: "user_code_guesses", Subject: p.UserID, Limit: userCodeGuesses, Window: userCodeWindow}
		return v.core.Attempt(ctx, q, e, func() error { return v.core.PeekTicket(ctx, userCodeTicket, code, &d) })
	}
	if ip, unknown := netip.ParseAddr(e.Device.IP); unknown != nil {
		err = byUser()
	} else {
		network, _ := ip.Prefix(min(ip.BitLen(), 64)) // one subscriber has a whole /64
		q := inside.Quota{Name: "user_code_guesses_per_ip", Subject: network.String(), Limit: userCodeAddressGuesses, Window: userCodeWindow}
		err = v.core.Attempt(ctx, q, e, byUser)
	}
	if errors.Is(err, auth.ErrInvalidCode) {
		err = refuse("invalid_request", "That code is wrong, used or expired. Check it on your device.")
	}
	return d, err
}

// decideDevice spends the user code, so that of all who have it only one decides.
func (v *visit) decideDevice(p auth.Principal, q deviceQuestion, yes bool) error {
	ctx := v.r.Context()
	var d deviceRequest
	if err := v.core.PeekTicket(ctx, userCodeTicket, q.UserCode, &d); err != nil {
		return err
	}
	if d.ID != q.ID {
		return auth.ErrInvalidCode
	}
	c, err := v.knownClient(d.ClientID)
	if err != nil {
		return err
	}
	err = v.core.SpendTicket(ctx, userCodeTicket, q.UserCode, new(deviceRequest), func() error {
		var decision deviceDecision
		if yes {
			if err := v.rememberConsent(p, c, d.ask); err != nil {
				return err
			}
			// The user is not at the device, which may be that of someone who sent them the code.
			// So its session is no recent sign-in, and is listed under the device's own address.
			a := v.approve(p, c, d.ask)
			a.AuthTime, a.Login.Device = time.Time{}, auth.Device{}
			decision.Approval = &a
		}
		return v.core.PutTicket(ctx, decisionTicket, d.ID, decision, v.config.CodeTTL)
	})
	if errors.Is(err, auth.ErrConflict) { // an earlier try landed, though it reported an outage
		return core.Because(auth.ErrInvalidCode, nil)
	}
	if err != nil {
		return err
	}
	notice := c.Name + " was not given access."
	if yes {
		notice = c.Name + " is connected. Go back to your device."
	}
	return v.pages.Render(v.w, pages.Page{Name: "device", Notice: notice, Data: pageData{Client: c.Name, Done: true}})
}
