package provider

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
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
