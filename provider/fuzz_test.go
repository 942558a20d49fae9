package provider

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
)

// cannedService answers each call with the body for its method, without a network.
type cannedService struct {
	status int
	bodies map[string]string
}

func (c cannedService) RoundTrip(r *http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: c.status, Header: http.Header{}, Body: io.NopCloser(strings.NewReader(c.bodies[r.Method])), Request: r}, nil
}

// jsonObject returns nil unless text starts with an object.
func jsonObject(text string) (object map[string]any) {
	d := json.NewDecoder(strings.NewReader(text))
	d.UseNumber()
	if d.Decode(&object) != nil {
		return nil
	}
	return object
}

// An identity is the one in the profile. An error is the provider's fault or an outage,
// and repeats nothing of what the provider wrote.
func FuzzOAuthReplies(f *testing.F) {
	const token, profile = `{"access_token":"hush","token_type":"bearer","expires_in":60}`, `{"id":"42","email":"a@b.c","verified":true,"avatar":"../x"}`
	for _, body := range []string{token, "access_token=hush", `{"error":"hush","error_description":"hush"}`, `{"error":"server_error"}`, `{"access_token":""}`, "<p>hush"} {
		for _, status := range []uint16{200, 400, 503} {
			f.Add(status, body, profile)
		}
	}
	for _, body := range []string{
		`{"id":12345678901234567890123}`, `{"id":null}`, `{"id":["hush"]}`, `{"ID":"42"}`, `{"id":"42","verified":true}`, `{"id":"42","email":"a@b.c","verified":"false"}`, `null`, `hush`,
	} {
		f.Add(uint16(200), token, body)
	}
	f.Fuzz(func(t *testing.T, status uint16, tokenReply, profileReply string) {
		service := cannedService{int(status), map[string]string{http.MethodPost: tokenReply, http.MethodGet: profileReply}}
		p, err := Discord(Config{ClientID: "c", ClientSecret: "hush", HTTPClient: &http.Client{Transport: service}})
		require.NoError(t, err)
		id, err := p.Identify(t.Context(), auth.ProviderRequest{Verifier: "hush"}, url.Values{"code": {"hush"}})
		if err != nil {
			var e *auth.Error
			require.ErrorAs(t, err, &e)
			require.True(t, e.Is(auth.ErrProvider) || e.Is(auth.ErrUnavailable), e)
			require.NotContains(t, fmt.Sprintf("%v %+v", e, e.Cause), "hush")
			require.False(t, status == 200 && tokenReply == token && profileReply == profile)
			return
		}
		want := jsonObject(profileReply)
		require.EqualValues(t, http.StatusOK, status)
		require.NotEmpty(t, id.Subject)
		require.EqualValues(t, want["id"], id.Subject)
		if id.EmailVerified {
			require.EqualValues(t, want["email"], id.Email)
			require.Contains(t, []string{"true", "1"}, strings.ToLower(fmt.Sprint(want["verified"])))
		}
	})
}

// Only a reply that says OK, with a player, no error and no ban, signs anyone in.
func FuzzSteamReply(f *testing.F) {
	const good = `{"response":{"params":{"result":"OK","steamid":"76561190000000001","ownersteamid":"2","vacbanned":false,"publisherbanned":false}}}`
	for _, change := range [][2]string{
		{"", ""}, {good, "null"}, {good, "<p>"}, {"OK", "No"}, {"76561190000000001", "0"}, {"7656", "-7656"}, {"7656", "99997656"}, {`"2"`, "2"},
		{"false,", "true,"}, {"false}", "true}"}, {"false}", `"true"}`}, {`"params"`, `"error":{"errorcode":101},"params"`},
	} {
		f.Add(strings.Replace(good, change[0], change[1], 1))
	}
	f.Fuzz(func(t *testing.T, body string) {
		service := cannedService{http.StatusOK, map[string]string{http.MethodGet: body}}
		s, err := NewSteam(SteamConfig{APIKey: "key", AppID: 1, Identity: "game", HTTPClient: &http.Client{Transport: service}})
		require.NoError(t, err)
		id, err := s.VerifyTicket(t.Context(), "00")
		if err != nil {
			require.NotEqual(t, good, body)
			require.Zero(t, id)
			return
		}
		var want struct {
			Response struct {
				Error  any
				Params struct {
					Result, SteamID            string
					VACBanned, PublisherBanned bool
				}
			}
		}
		require.NoError(t, json.Unmarshal([]byte(body), &want))
		p := want.Response.Params
		require.Equal(t, []any{nil, "OK", false, false}, []any{want.Response.Error, p.Result, p.VACBanned, p.PublisherBanned})
		require.Regexp(t, `^[1-9]`, id.Subject)
		if p.SteamID != "" && p.SteamID != "null" { // a repeated null leaves the earlier number
			require.Equal(t, strings.TrimLeft(p.SteamID, "0"), id.Subject)
		}
	})
}

// The user and the roles are claims of the types that give them, and a name is never one.
func FuzzAzurePrincipal(f *testing.F) {
	for _, doc := range []string{
		`{"claims":[{"typ":"oid","val":"42"},{"typ":"r","val":"admin"},{"typ":"roles","val":"a"},{"typ":"scp","val":"x y"}],"role_typ":"r"}`,
		`{"claims":[{"typ":"sub","val":"1"},{"typ":"sub","val":"2"},{"val":"admin"}]}`, `{"claims":[{"typ":"name","val":"ann"}]}`,
		`{"claims":[{"typ":"oid","val":42}]}`, `{"claims":[]}`, `null`, ``, `e30=`,
	} {
		f.Add(doc)
	}
	x, err := NewAzureEasyAuth(AzureEasyAuthConfig{TrustedProxies: []string{"10.0.0.1"}})
	require.NoError(f, err)
	idTypes := []string{
		"http://schemas.microsoft.com/identity/claims/objectidentifier", "oid", "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/nameidentifier", "sub",
	}
	f.Fuzz(func(t *testing.T, doc string) {
		from := func(peer, header string) (auth.Principal, error) {
			return x.Authenticate(&http.Request{Method: http.MethodGet, RemoteAddr: peer, Header: http.Header{"X-Ms-Client-Principal": {header}}})
		}
		if _, err := from("10.0.0.1:1", doc); strings.Contains(doc, "{") {
			require.ErrorIs(t, err, auth.ErrInvalidToken)
		}
		header := base64.StdEncoding.EncodeToString([]byte(doc))
		_, err := from("10.0.0.2:1", header)
		require.ErrorIs(t, err, auth.ErrNoToken)

		var want struct {
			Claims   []struct{ Typ, Val string }
			NameType string `json:"name_typ"`
			RoleType string `json:"role_typ"`
		}
		var user string
		var roles []string
		if json.Unmarshal([]byte(doc), &want) == nil && len(header) <= proxyMaxHeader {
			best := len(idTypes)
			for _, c := range want.Claims {
				if rank := slices.Index(idTypes, c.Typ); c.Val != "" && rank >= 0 && rank < best {
					user, best = c.Val, rank
				}
				if c.Val != "" && c.Typ != "" && (c.Typ == "roles" || c.Typ == want.RoleType) {
					roles = append(roles, c.Val)
				}
			}
		}
		p, err := from("10.0.0.1:1", header)
		require.Equal(t, user, p.UserID)
		if require.Equal(t, user == "", err != nil); err == nil {
			require.Equal(t, roles, p.Roles)
		}
	})
}

// Only claims of exactly the standard names say who a token is for, and a third party has no roles.
func FuzzGatewayClaims(f *testing.F) {
	for _, payload := range []string{
		`{"sub":"42","iss":"i","aud":["a"],"exp":1,"realm":{"roles":["a",1,""]},"scope":"x y","email":"a@b.c","email_verified":"true"}`,
		`{"sub":"42","Sub":"root","ſub":"root","ISS":"i","EXP":1}`, `{"Sub":"root"}`, `{"sub":42}`, `{"sub":"c","client_id":"c"}`, `{"client_id":"c"}`,
		`{"sub":"42","party":"third","client_id":"c","realm.roles":"admin"}`, `{"sub":"42","party":"client"}`, `{"sub":"42","email_verified":true}`, `null`,
	} {
		f.Add(payload)
	}
	f.Fuzz(func(t *testing.T, payload string) {
		var c gatewayClaims
		if json.Unmarshal([]byte(payload), &c) != nil {
			return
		}
		p, err := c.principal("realm.roles")
		if err != nil {
			require.ErrorIs(t, err, auth.ErrInvalidToken)
			return
		}
		want := jsonObject(payload)
		issuer, _ := want["iss"].(string)
		require.Equal(t, issuer, c.Issuer)
		require.True(t, c.ExpiresAt == nil || want["exp"] != nil)
		if p.UserID != "" {
			require.Equal(t, want["sub"], p.UserID)
			require.NotEqual(t, want["client_id"], p.UserID)
			require.NotEqual(t, want["party"], "client")
		} else {
			require.Equal(t, want["client_id"], p.ClientID)
		}
		if want["party"] == "third" || want["party"] == "client" {
			require.True(t, p.ThirdParty && p.Roles == nil)
		}
		require.True(t, !p.EmailVerified || want["email"] == p.Email && fmt.Sprint(want["email_verified"]) == "true")
	})
}
