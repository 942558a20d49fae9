package gateway_test

import (
	"context"
	"encoding/base64"
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/gateway"
)

const proxyPeer = "192.0.2.1" // of httptest.NewRequest

func TestProxy_BelievesOnlyTrustedPeers(t *testing.T) {
	c := gateway.ProxyConfig{UserHeader: "x-user", RolesHeader: "X-Roles", Check: func(_ context.Context, p *auth.Principal) error {
		return map[string]error{"gone": auth.ErrForbidden}[p.UserID]
	}}
	_, err := gateway.NewProxy(c)
	require.ErrorContains(t, err, "TrustedProxies")

	c.TrustedProxies = []string{proxyPeer}
	x, err := gateway.NewProxy(c)
	require.NoError(t, err)
	assert.Equal(t, 200, gatewayAdminStatus(x, "GET", "X-User", "u", "X-Roles", "a, admin"))
	assert.Equal(t, 403, gatewayAdminStatus(x, "GET", "X-User", "u"))
	assert.Equal(t, 403, gatewayAdminStatus(x, "GET", "X-User", "gone", "X-Roles", "admin"))
	assert.Equal(t, 401, gatewayAdminStatus(x, "GET", "X-Roles", "admin"))
	assert.Equal(t, 401, gatewayAdminStatus(x, "GET", "X-User", "u", "X-Roles", "admin", "X-Roles", "a"))
	assert.Equal(t, 403, gatewayAdminStatus(x, "POST", "X-User", "u", "X-Roles", "admin", "Sec-Fetch-Site", "cross-site"))

	c.TrustedProxies = []string{"10.0.0.0/8"}
	x, err = gateway.NewProxy(c)
	require.NoError(t, err)
	assert.Equal(t, 401, gatewayAdminStatus(x, "GET", "X-User", "u", "X-Roles", "admin", "X-Forwarded-For", "10.0.0.1"))
}

func TestAzureEasyAuth_ReadsLongAndShortClaimNames(t *testing.T) {
	x, err := gateway.NewAzureEasyAuth(gateway.AzureEasyAuthConfig{TrustedProxies: []string{proxyPeer}})
	require.NoError(t, err)
	read := func(doc string, more ...string) (auth.Principal, error) {
		return x.Authenticate(gatewayRequest("GET", append(more, "X-MS-CLIENT-PRINCIPAL", base64.StdEncoding.EncodeToString([]byte(doc)))...))
	}
	for _, doc := range []string{
		`{"claims":[{"typ":"oid","val":"u"},{"typ":"email","val":"a@example.com"},{"typ":"roles","val":"a"},{"typ":"roles","val":"b"}]}`,
		`{"role_typ":"r","claims":[{"typ":"http://schemas.microsoft.com/identity/claims/objectidentifier","val":"u"},
{"typ":"http://schemas.xmlsoap.org/ws/2005/05/identity/claims/emailaddress","val":"a@example.com"},{"typ":"r","val":"a"},{"typ":"r","val":"b"}]}`,
	} {
		p, err := read(doc)
		require.NoError(t, err)
		assert.Equal(t, auth.Principal{UserID: "u", Email: "a@example.com", Roles: []string{"a", "b"}}.WithClaims([]byte(doc)), p)
		p, err = read(doc, "X-MS-CLIENT-PRINCIPAL-ID", "id")
		require.NoError(t, err)
		assert.Equal(t, "id", p.UserID)
	}
	for _, bad := range []string{"<html>", "null", `{"claims":[]}`, `{"userId":"u"}`} {
		_, err := read(bad)
		require.ErrorIs(t, err, auth.ErrInvalidToken, bad)
	}
}

func TestProxy_RefusesAnotherSiteWithTheLibrarysCode(t *testing.T) {
	x, err := gateway.NewProxy(gateway.ProxyConfig{UserHeader: "X-User", TrustedProxies: []string{"192.0.2.1"}})
	require.NoError(t, err)
	_, err = x.Authenticate(&http.Request{
		Method: http.MethodPost, RemoteAddr: "192.0.2.1:1", Header: http.Header{"X-User": {"u"}, "Sec-Fetch-Site": {"cross-site"}},
	})
	assert.ErrorIs(t, err, auth.ErrCrossOrigin)
}
