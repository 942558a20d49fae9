package openapi

import (
	"bytes"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const (
	jsonType = "application/json"
	formType = "application/x-www-form-urlencoded"

	accessCookie, refreshCookie = "__Host-auth_access", "__Host-auth_refresh"

	goodPassword = "correct horse battery"
)

type object = map[string]any

// caller is an app or a browser. It keeps the tokens and cookies that it gets.
type caller struct {
	*host
	header       http.Header
	jar          map[string]string
	refreshToken string
	address      string
	isBrowser    bool
}

func (h *host) guest() *caller {
	return &caller{host: h, header: http.Header{}, jar: map[string]string{}}
}

// user registers, and is signed in as the host's callers are.
func (h *host) user() *caller { return h.register(h.cookies) }

// browser registers, and is signed in with cookies.
func (h *host) browser() *caller {
	c := h.register(true)
	c.isBrowser = true
	return c
}

func (h *host) register(cookies bool) *caller {
	c := h.guest()
	c.address = newAddress()
	c.do("POST /register", object{"email": c.address, "password": goodPassword, "name": "Test User", "cookie": cookies}).is(201)
	return c
}

// with returns the same caller with one more header.
func (c *caller) with(name, value string) *caller {
	d := *c
	d.header = c.header.Clone()
	d.header.Set(name, value)
	return &d
}

func (h *host) bearer(token string) *caller { return h.guest().with("Authorization", "Bearer "+token) }

// signIn calls a route that starts a session.
func (c *caller) signIn(route string, body object) reply {
	c.t.Helper()
	body = maps.Clone(body)
	body["cookie"] = c.cookies
	return c.do(route, body)
}

// do calls a route such as "POST /login". A body is an object for JSON, url.Values for a form, or nil.
func (c *caller) do(route string, body any) reply {
	c.t.Helper()
	method, target, _ := strings.Cut(route, " ")
	if strings.HasPrefix(target, "/") {
		target = baseURL + target
	}
	switch body := body.(type) {
	case url.Values:
		if method == http.MethodGet {
			return c.send(method, target+"?"+body.Encode(), "", nil)
		}
		return c.send(method, target, formType, []byte(body.Encode()))
	case object:
		return c.send(method, target, jsonType, encode(c.t, body))
	}
	return c.send(method, target, "", nil)
}

func (c *caller) send(method, target, contentType string, body []byte) reply {
	c.t.Helper()
	r := httptest.NewRequestWithContext(c.t.Context(), method, target, bytes.NewReader(body))
	r.Header = c.header.Clone()
	if contentType != "" {
		r.Header.Set("Content-Type", contentType)
	}
	for name, value := range c.jar {
		if name != c.withheld || c.isBrowser {
			r.AddCookie(&http.Cookie{Name: name, Value: value})
		}
	}
	w := httptest.NewRecorder()
	c.handler.ServeHTTP(w, r)
	got := reply{t: c.t, exchange: &exchange{request: r, sent: body, status: w.Code, header: w.Header(), body: w.Body.Bytes()}}
	assert.NoError(c.t, c.contract.check(got.exchange))
	_ = json.Unmarshal(got.body, &got.json) // a page has none

	for _, cookie := range (&http.Response{Header: w.Header()}).Cookies() {
		if c.jar[cookie.Name] = cookie.Value; cookie.MaxAge < 0 {
			delete(c.jar, cookie.Name)
		}
	}
	if token, ok := got.json["accessToken"].(string); ok {
		c.header.Set("Authorization", "Bearer "+token)
		c.refreshToken = got.text("refreshToken")
	}
	return got
}

type reply struct {
	*exchange
	t    *testing.T
	json object
}

// is requires a status, and no error code.
func (r reply) is(status int) reply {
	r.t.Helper()
	return r.refused(status, "")
}

func (r reply) refused(status int, code string) reply {
	r.t.Helper()
	require.Equal(r.t, []any{status, code}, []any{r.status, r.code()}, "%s %s: %.300s", r.request.Method, r.request.URL.Path, r.body)
	return r
}

func (r reply) text(name string) string {
	r.t.Helper()
	require.IsType(r.t, "", r.json[name], name)
	return r.json[name].(string)
}

// param returns a parameter of the redirect.
func (r reply) param(name string) string {
	r.t.Helper()
	to, err := url.Parse(r.header.Get("Location"))
	require.NoError(r.t, err)
	require.Contains(r.t, to.Query(), name)
	return to.Query().Get(name)
}

// ticket returns the hidden field of a page that asks a question.
func (r reply) ticket() string {
	r.t.Helper()
	found := captures(`name="ticket" value="([^"]+)"`, string(r.body))
	require.Len(r.t, found, 1)
	return found[0]
}

// form takes names and values in turn. A later value replaces an earlier one.
func form(pairs ...string) url.Values {
	values := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		values.Set(pairs[i], pairs[i+1])
	}
	return values
}

func encode(t *testing.T, v any) []byte {
	raw, err := json.Marshal(v)
	require.NoError(t, err)
	return raw
}
