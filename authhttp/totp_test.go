package authhttp_test

import (
	"fmt"
	"net/http/httptest"
	"testing"
	"time"

	otptotp "github.com/pquerna/otp/totp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
	"github.com/auth/auth/totp"
)

func TestTOTP_FromEnrolmentToRemoval(t *testing.T) {
	var routes *authhttp.Config
	f := build(t, withEcho, func(_ *auth.Config, h *authhttp.Config) { routes = h })
	var err error
	routes.TOTP, err = totp.New(f.auth, totp.Config{})
	require.NoError(t, err)
	f.handler, err = authhttp.New(f.auth, *routes)
	require.NoError(t, err)
	f.server = httptest.NewServer(f.handler)
	t.Cleanup(f.server.Close)

	p := f.register(ann)
	f.expect(200, "POST /identities", p.access, f.trip("&link=true"))
	f.refused(401, "unauthenticated", "POST /2fa/totp", "", "")
	e := f.expect(200, "POST /2fa/totp", p.access, "")
	assert.Contains(t, e.Text("uri"), "otpauth://totp/")
	assert.Contains(t, e.Text("qr"), "data:image/png;base64,iVBOR")
	next := func() string {
		f.advance(30 * time.Second)
		code, err := otptotp.GenerateCode(e.Text("secret"), f.now())
		require.NoError(t, err)
		return code
	}
	f.refused(400, "invalid_two_factor_code", "POST /2fa/totp/confirm", p.access, "code=12345")
	assert.Len(t, f.expect(200, "POST /2fa/totp/confirm", p.access, "code="+next()).JSON["recoveryCodes"], 10)
	recovery, _ := f.expect(200, "POST /2fa/recovery-codes", p.access, "").JSON["recoveryCodes"].([]any)

	asked := f.refused(401, "two_factor_required", "POST /login", "", ann)
	assert.Equal(t, []any{"totp"}, asked.JSON["factors"])
	challenge := "challenge=" + asked.Text("challenge")
	f.refused(400, "invalid_request", "POST /2fa/verify", "", challenge)
	f.refused(401, "invalid_two_factor_code", "POST /2fa/verify", "", challenge+"&code=12345")
	who, err := f.auth.Verify(t.Context(), f.expect(200, "POST /2fa/verify", "", challenge+"&code="+next()).Text("accessToken"))
	require.NoError(t, err)
	assert.Equal(t, []string{"pwd", "otp", "mfa"}, who.AMR)

	asked = f.refused(401, "two_factor_required", "POST /exchange", "", f.trip(""))
	f.live(pairOf(f.expect(200, "POST /2fa/verify", "", fmt.Sprintf("challenge=%s&recoveryCode=%s", asked.Text("challenge"), recovery[0]))))
	assert.JSONEq(t, `{"enabled":true,"recoveryCodesLeft":9}`, f.expect(200, "GET /2fa/totp", p.access, "").Body)

	f.advance(10 * time.Minute)
	f.refused(403, "recent_login_required", "DELETE /2fa/totp", p.access, "")
	p = f.login("username=ann&password=a+long+passphrase&twoFactorCode=" + next())
	f.expect(204, "DELETE /2fa/totp", p.access, "")
	f.login(ann)
	assert.NotContains(t, f.log.String(), e.Text("secret"))
	assert.NotContains(t, f.log.String(), recovery[0])
}
