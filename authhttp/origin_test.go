package authhttp_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestCSRF_MailFactorAndSteamRoutesRefuseOtherSites(t *testing.T) {
	for header, value := range map[string]string{"Sec-Fetch-Site": "cross-site", "Origin": "https://other.example"} {
		s := newPageSite(t)
		b := s.tab().signUp()
		link := "token=" + s.token("/verify")
		b.header.Set(header, value)
		for route, body := range map[string]string{
			// These act as the cookies' user.
			"POST /email/verify": "", "POST /email/confirm": link, "POST /email/change": "email=new@example.com",
			"POST /2fa/totp": "", "POST /2fa/totp/confirm": "code=1", "POST /2fa/recovery-codes": "", "DELETE /2fa/totp": "",
			"POST /passkeys/register/begin": "", "POST /passkeys/register/finish": "", "DELETE /passkeys/1": "",
			"POST /identities": "steamTicket=0a",
			// These would set cookies.
			"POST /2fa/verify": "cookie=true", "POST /passkeys/login/finish": "cookie=true", "POST /steam": "cookie=true&ticket=0a",
		} {
			method, path, _ := strings.Cut(route, " ")
			reply := b.send(403, method, path, body)
			assert.Contains(t, reply.body, "came from another site", route)
			assert.Empty(t, reply.header.Values("Set-Cookie"), route)
		}
		b.header.Del(header)
		b.send(200, "POST", "/email/confirm", link)
		b.send(200, "POST", "/steam", "cookie=true&ticket=0a")
	}
}
