package openapi

import (
	"context"
	"net/url"
	"strings"

	"github.com/auth/auth"
)

var verifier = strings.Repeat("v", 43)

// beginLogin returns the state that the provider gets.
func (c *caller) beginLogin(more ...string) string {
	query := form(append([]string{"redirect_uri", appURL, "code_challenge", auth.PKCEChallenge(verifier)}, more...)...)
	return c.do("GET /login/fake", query).is(302).param("state")
}

func (h *host) providerLogin(address string, more ...string) reply {
	b := h.guest()
	return b.do("GET /callback/fake", form("state", b.beginLogin(more...), "code", address))
}

func (h *host) providerCode(address string, more ...string) string {
	return h.providerLogin(address, more...).is(302).param("code")
}

func providerFlows(h *host) {
	u, address := h.guest(), newAddress()
	code := h.providerCode(address, "state", "mine", "code_challenge_method", "S256", "login_hint", address)
	u.signIn("POST /exchange", object{"code": code, "codeVerifier": verifier}).is(200)
	h.guest().signIn("POST /exchange", object{"code": code, "codeVerifier": verifier}).refused(400, "invalid_code")

	b := h.guest()
	b.do("POST /callback/fake", form("state", b.beginLogin(), "code", address)).is(303).param("code")
	b.do("POST /callback/fake", url.Values{"state": {"one", "two"}}).refused(400, "invalid_request")
	posted := h.guest().do("POST /callback/fake", form("state", b.beginLogin(), "error", "access_denied")).is(303).param("posted")
	b.do("GET /callback/fake", form("posted", posted)).refused(302, "access_denied")
	h.providerLogin("").refused(302, "provider_error")
	h.providerLogin(h.user().address).refused(302, "account_exists")

	h.guest().signIn("POST /steam", object{"ticket": steamTicket(1)}).is(200)
	h.guest().signIn("POST /steam", object{"ticket": steamTicket(0)}).refused(401, "invalid_credentials")

	u.do("DELETE /identities/fake", nil).refused(409, "last_way_in")
	u.do("DELETE /identities/steam", nil).refused(404, "not_found")
	u.do("POST /identities", object{"steamTicket": steamTicket(0)}).refused(401, "invalid_credentials")
	u.do("POST /identities", object{"steamTicket": steamTicket(1)}).refused(409, "conflict")
	u.do("POST /identities", object{"steamTicket": steamTicket(2)}).is(200)
	u.do("DELETE /identities/fake", nil).is(204)
	u.do("POST /identities", object{"code": h.providerCode(address, "link", "true"), "codeVerifier": verifier}).is(200)
	u.do("GET /identities", nil).is(200)
	h.disable(address)
	h.providerLogin(address).refused(302, "account_disabled")

	state := b.beginLogin()
	h.breakStore()
	b.do("POST /callback/fake", form("state", state, "code", address)).refused(503, "unavailable")

	naming := newHost(h.t, h.contract, func(c *auth.Config) {
		c.SignUpHook = func(_ context.Context, _ auth.Identity, u *auth.User) error {
			u.Username = "player"
			return nil
		}
	})
	naming.guest().do("POST /steam", object{"ticket": steamTicket(1)}).is(200)
	naming.guest().do("POST /steam", object{"ticket": steamTicket(2)}).refused(409, "conflict")
	naming.providerLogin(address).refused(302, "conflict")
}
