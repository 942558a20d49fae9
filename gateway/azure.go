package gateway

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
)

// AzureEasyAuthConfig configures [NewAzureEasyAuth]. TrustedProxies is required.
// The fields are those of [ProxyConfig].
type AzureEasyAuthConfig struct {
	TrustedProxies []string
	TrustedOrigins []string
	Check          func(ctx context.Context, p *auth.Principal) error
}

// NewAzureEasyAuth returns a Proxy for the X-MS-CLIENT-PRINCIPAL header of Azure
// App Service. Use it only while App Service's authentication is switched on.
// [auth.Principal.Decode] reads the header's JSON.
func NewAzureEasyAuth(c AzureEasyAuthConfig) (*Proxy, error) {
	return proxyFor("AzureEasyAuthConfig", ProxyConfig{
		TrustedProxies: c.TrustedProxies, UserHeader: "X-MS-CLIENT-PRINCIPAL", TrustedOrigins: c.TrustedOrigins, Check: c.Check,
	}, easyAuthPrincipal)
}

func easyAuthPrincipal(r *http.Request, encoded string) (auth.Principal, error) {
	const (
		microsoft = "http://schemas.microsoft.com/identity/claims/"
		soap      = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/"
	)
	var doc struct {
		Claims   []struct{ Typ, Val string } `json:"claims"`
		NameType string                      `json:"name_typ"`
		RoleType string                      `json:"role_typ"`
	}
	raw, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "="))
	if err != nil || json.Unmarshal(raw, &doc) != nil || doc.Claims == nil {
		return auth.Principal{}, core.Explain(auth.ErrInvalidToken, "The X-MS-CLIENT-PRINCIPAL header is not App Service's Base64 JSON.")
	}
	id, err := proxyHeader(r, "X-MS-CLIENT-PRINCIPAL-ID")
	if err != nil {
		return auth.Principal{}, err
	}
	var p auth.Principal
	first := map[string]string{}
	for _, c := range doc.Claims {
		if c.Typ == "" || c.Val == "" {
			continue
		}
		first[c.Typ] = cmp.Or(first[c.Typ], c.Val)
		switch c.Typ {
		case doc.RoleType, "roles":
			p.Roles = append(p.Roles, c.Val)
		case microsoft + "scope", "scp":
			p.Scopes = append(p.Scopes, strings.Fields(c.Val)...)
		}
	}
	p.UserID = cmp.Or(id, first[microsoft+"objectidentifier"], first["oid"], first[soap+"nameidentifier"], first["sub"])
	p.Email = cmp.Or(first[soap+"emailaddress"], first["email"])
	p.Name = cmp.Or(first["name"], first[doc.NameType])
	if p.UserID == "" {
		return auth.Principal{}, core.Explain(auth.ErrInvalidToken, "The X-MS-CLIENT-PRINCIPAL header names no user.")
	}
	return p.WithClaims(raw), nil
}
