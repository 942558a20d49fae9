package oauthserver

import (
	"net/url"
	"regexp"
	"testing"
	"time"

	otp "github.com/pquerna/otp/totp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
	"github.com/auth/auth/totp"
)

func TestSecondFactor_ComesBeforeACodeOrADevice(t *testing.T) {
	f := newFixture(t)
	factor, err := totp.New(f.auth, totp.Config{})
	require.NoError(t, err)
	routes, err := authhttp.New(f.auth, authhttp.Config{Passwords: f.passwords, TOTP: factor})
	require.NoError(t, err)
	f.mux.Handle("/auth/two-factor", routes)
	p, err := f.auth.Verify(t.Context(), f.tokensOf("app", "").text("access_token"))
	require.NoError(t, err)
	app, err := factor.Enroll(t.Context(), p)
	require.NoError(t, err)
	code := func() string {
		f.clock.Advance(time.Minute)
		code, err := otp.GenerateCode(app.Secret, f.clock.Now())
		require.NoError(t, err)
		return code
	}
	_, err = factor.Confirm(t.Context(), p, code(), auth.Device{})
	require.NoError(t, err)

	b := f.newTab()
	device := b.newDevice("app")
	asked := b.typePassword(200, b.get(200, tabRequest("app")))
	b.gotError("login_required", b.get(303, asked.url.Query().Get("return_to")))
	assert.Equal(t, "/auth/signin", b.get(200, device.text("verification_uri_complete")).url.Path)

	byCode := b.tokens("app", b.submit(303, asked, "code", code()))
	b.submit(200, b.get(200, device.text("verification_uri_complete")), "decision", "allow")
	for _, r := range []result{byCode, b.poll("app", device).ok(t)} {
		assert.Contains(t, payloadOf(t, r.text("id_token"))["amr"], "mfa")
	}
}

func TestCodesAndTokens_PassOnlyAsTheirOwnKind(t *testing.T) {
	b := newFixture(t).userTab()
	ticketOf := func(p tabPage) string {
		return regexp.MustCompile(`name="ticket" value="([^"]*)"`).FindStringSubmatch(p.body)[1]
	}
	tokens, approved := b.tokens("app", b.get(303, tabRequest("app"))), b.newDevice("app")
	b.submit(200, b.get(200, approved.text("verification_uri_complete")), "decision", "allow")
	resume, err := url.Parse(b.newTab().get(200, tabRequest("app")).url.Query().Get("return_to"))
	require.NoError(t, err)
	exchange, err := b.auth.IssueCode(t.Context(), auth.Login{UserID: b.user.ID}, auth.PKCEChallenge(tabVerifier))
	require.NoError(t, err)

	token := func(pairs ...string) bool { return b.postAs("app", "/token", pairs...).status == 200 }
	answer := func(path, v string) bool {
		return b.send("POST", path, tabForm("ticket", v, "decision", "allow"), "Cookie", b.cookieHeader()).status < 400
	}
	kinds := map[string]struct {
		value  string
		passes func(string) bool
	}{
		"authorization code": {b.answer(b.get(303, tabRequest("app"))).Get("code"), func(v string) bool {
			return token("grant_type", "authorization_code", "code", v, "code_verifier", tabVerifier)
		}},
		"device code":   {approved.text("device_code"), func(v string) bool { return token("grant_type", string(DeviceCode), "device_code", v) }},
		"refresh token": {tokens.text("refresh_token"), func(v string) bool { return token("grant_type", "refresh_token", "refresh_token", v) }},
		"exchange code": {exchange, func(v string) bool {
			return b.send("POST", "/exchange", tabForm("code", v, "codeVerifier", tabVerifier)).status == 200
		}},
		"access token": {tokens.text("access_token"), func(v string) bool { return b.send("GET", "/me", "", "Authorization", "Bearer "+v).status == 200 }},
		"ID token": {tokens.text("id_token"), func(v string) bool {
			return b.answer(b.get(303, tabRequest("app", "id_token_hint", v))).Has("code")
		}},
		"sign-in detour": {resume.Query().Get("ticket"), func(v string) bool {
			return b.get(0, "/authorize/resume?ticket="+v).header.Get("Location") != ""
		}},
		"consent form": {ticketOf(b.get(200, tabRequest("partner"))), func(v string) bool { return answer("/authorize/consent", v) }},
		"device form": {ticketOf(b.get(200, b.newDevice("app").text("verification_uri_complete"))), func(v string) bool {
			return answer("/device", v)
		}},
	}
	for place, kind := range kinds {
		for name, other := range kinds {
			assert.False(t, name != place && kind.passes(other.value), "%s as %s", name, place)
		}
	}
	for name, kind := range kinds {
		assert.True(t, kind.passes(kind.value), name)
	}
}

func (b *tab) cookieHeader() (header string) {
	site, _ := url.Parse(b.origin)
	for _, c := range b.client.Jar.Cookies(site) {
		header += c.String() + "; "
	}
	return header
}
