package client

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"golang.org/x/oauth2"
)

// distrustTime is how long 401s cause no refresh after one that a refresh did not cure.
const distrustTime = 30 * time.Second

// Token implements oauth2.TokenSource. It leaves out the refresh token, which only
// the Client may spend.
func (c *Client) Token() (*oauth2.Token, error) {
	s, err := c.current(context.Background(), "")
	if err != nil {
		return nil, err
	}
	return &oauth2.Token{AccessToken: s.AccessToken, TokenType: "Bearer", Expiry: s.ExpiresAt}, nil
}

// RoundTrip implements http.RoundTripper. It sends the access token to the origin of
// BaseURL and to [Config.TrustedOrigins], and refuses a request for any other. A
// redirect to another origin is followed without the token.
//
// After a 401 it refreshes and sends the request once more, if that has no body or a GetBody.
func (c *Client) RoundTrip(req *http.Request) (*http.Response, error) {
	if leftOrigin(req) {
		return c.http.Transport.RoundTrip(req)
	}
	var s *session
	var err error
	if to := origin(req.URL); slices.Contains(c.origins, to) {
		s, err = c.current(req.Context(), "")
	} else {
		err = fmt.Errorf("client: the access token is not sent to %s; if that is your own API, add it to Config.TrustedOrigins", to)
	}
	if err != nil {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, err
	}
	resp, err := c.send(req, req.Body, s)
	if err != nil || !c.blamesToken(resp, s) {
		return resp, err
	}
	return c.retry(req, resp, s)
}

func (c *Client) retry(req *http.Request, first *http.Response, rejected *session) (*http.Response, error) {
	c.mu.Lock()
	futile := c.distrust.holds(c.now()) && c.session != nil && c.session.AccessToken == rejected.AccessToken
	c.mu.Unlock()
	if futile {
		return first, nil
	}
	s, err := c.current(req.Context(), rejected.AccessToken)
	if err != nil {
		_ = first.Body.Close()
		return nil, err // not the 401, which would make an outage look like a sign-out
	}
	if s.ID != rejected.ID {
		return first, nil // a new login, perhaps another user's: not theirs to repeat
	}
	body := req.Body
	if body != nil && body != http.NoBody {
		if req.GetBody == nil {
			c.distrust401s() // there is no telling whether the refresh helped
			return first, nil
		}
		body, err = req.GetBody()
	}
	_ = first.Body.Close()
	if err != nil {
		return nil, err
	}
	resp, err := c.send(req, body, s)
	if err == nil && c.blamesToken(resp, s) {
		c.distrust401s()
	}
	return resp, err
}

func (c *Client) distrust401s() {
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.now()
	c.distrust = pause{now, now.Add(distrustTime)}
}

func (c *Client) send(req *http.Request, body io.ReadCloser, s *session) (*http.Response, error) {
	out := req.Clone(req.Context())
	out.Body = body
	if out.Header == nil {
		out.Header = http.Header{}
	}
	out.Header.Set("Authorization", "Bearer "+s.AccessToken)
	resp, err := c.http.Transport.RoundTrip(out)
	if err == nil {
		resp.Request = req // without the token
	}
	return resp, err
}

// leftOrigin reports whether any redirect on the way to req changed the origin.
func leftOrigin(req *http.Request) bool {
	for r := req; r.Response != nil; {
		if r = r.Response.Request; r == nil || origin(r.URL) != origin(req.URL) {
			return true
		}
	}
	return false
}

// blamesToken tells a 401 about the access token from one about a password or code in
// the request, where a retry would count as a second guess. The body stays readable.
func (c *Client) blamesToken(resp *http.Response, s *session) bool {
	if resp.StatusCode != http.StatusUnauthorized {
		return false
	}
	head, _ := io.ReadAll(io.LimitReader(resp.Body, 4096)) // the caller's read meets the error again
	resp.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(head), resp.Body), resp.Body}
	switch c.refusal(resp, head).Code {
	case "invalid_credentials", "invalid_two_factor_code", "two_factor_required":
		return false
	case "session_ended", "token_expired":
		return true
	case "invalid_token": // from another API, it may only mean the wrong audience
		if origin(resp.Request.URL) == c.origins[0] {
			return true
		}
	}
	// With nothing to refresh, blame is a sign-out, and that takes a definite refusal.
	return s.RefreshToken != ""
}
