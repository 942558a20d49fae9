package authhttp_test

import (
	"context"
	"html"
	"io"
	"log/slog"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
	"github.com/auth/auth/email"
	"github.com/auth/auth/internal/faultstore"
	"github.com/auth/auth/internal/testpass"
	"github.com/auth/auth/memstore"
	"github.com/auth/auth/passkey"
	"github.com/auth/auth/password"
	"github.com/auth/auth/totp"
)

const pagePassword = "a long passphrase"

// pageSite has every feature on, and a BaseURL that a client can really reach.
type pageSite struct {
	*fixture
	origin string
	mail   chan email.Message
}

func (s *pageSite) Send(_ context.Context, m email.Message) error {
	s.mail <- m
	return nil
}

func newPageSite(t *testing.T, edits ...func(*auth.Config)) *pageSite {
	s := &pageSite{fixture: &fixture{t: t, store: faultstore.New(memstore.New())}, mail: make(chan email.Message, 64)}
	mux := http.NewServeMux()
	s.server = httptest.NewServer(mux)
	t.Cleanup(s.server.Close)
	s.origin = strings.Replace(s.server.URL, "127.0.0.1", "localhost", 1) // passkeys need a name
	c := auth.Config{
		BaseURL: s.origin + "/auth", Secret: []byte("0123456789abcdefghijklmnopqrstuvwxyzABCD"), Store: s.store,
		Logger: slog.New(slog.DiscardHandler), Now: s.now, Providers: []auth.Provider{echo{}},
	}
	for _, edit := range edits {
		edit(&c)
	}
	var err error
	s.auth, err = auth.New(c)
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, s.auth.Close()) })
	routes := authhttp.Config{Steam: echo{}}
	routes.Passwords, err = testpass.New(s.auth, password.Config{})
	require.NoError(t, err)
	routes.Email, err = email.New(s.auth, email.Config{Mailer: s, Passwords: routes.Passwords})
	require.NoError(t, err)
	routes.TOTP, err = totp.New(s.auth, totp.Config{})
	require.NoError(t, err)
	routes.Passkeys, err = passkey.New(s.auth, passkey.Config{})
	require.NoError(t, err)
	s.handler, err = authhttp.New(s.auth, routes)
	require.NoError(t, err)
	mux.Handle("/auth/", s.handler)
	mux.Handle("/app/", s.auth.RequirePage(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
	return s
}

// token waits for the next mail with a link to this page.
func (s *pageSite) token(page string) string {
	for {
		select {
		case m := <-s.mail:
			if _, token, ok := strings.Cut(m.Link, page+"?token="); ok {
				return token
			}
		case <-time.After(10 * time.Second):
			require.FailNow(s.t, "no mail with a link to "+page)
		}
	}
}

// pageTab is a browser without JavaScript.
type pageTab struct {
	*pageSite
	client *http.Client
	header http.Header
}

func (s *pageSite) tab() *pageTab {
	jar, err := cookiejar.New(nil)
	require.NoError(s.t, err)
	return &pageTab{s, &http.Client{Jar: jar}, http.Header{"Accept": {"text/html"}}}
}

// stepwise shares the cookies and follows no redirect.
func (b *pageTab) stepwise() *pageTab {
	stop := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return &pageTab{b.pageSite, &http.Client{Jar: b.client.Jar, CheckRedirect: stop}, b.header}
}

type pageReply struct {
	url, body string
	header    http.Header
}

// field returns the value of an input.
func (p pageReply) field(name string) string {
	if m := regexp.MustCompile(`name="` + name + `" value="([^"]*)"`).FindStringSubmatch(p.body); m != nil {
		return html.UnescapeString(m[1])
	}
	return ""
}

func (b *pageTab) send(status int, method, path, body string) pageReply {
	b.t.Helper()
	if strings.HasPrefix(path, "/") {
		path = b.origin + "/auth" + path
	}
	r, err := http.NewRequestWithContext(b.t.Context(), method, path, strings.NewReader(body))
	require.NoError(b.t, err)
	r.Header = b.header.Clone()
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	reply, err := b.client.Do(r)
	require.NoError(b.t, err)
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	require.NoError(b.t, err)
	shown := regexp.MustCompile(`(?s)<style>.*</style>|<script type="module">.*?</script>`).ReplaceAllString(string(text), "")
	require.Equal(b.t, status, reply.StatusCode, "%s %s: %s", method, path, shown)
	return pageReply{reply.Request.URL.RequestURI(), shown, reply.Header}
}

func (b *pageTab) get(status int, path string) pageReply {
	b.t.Helper()
	return b.send(status, http.MethodGet, path, "")
}

func (b *pageTab) post(status int, path string, pairs ...string) pageReply {
	b.t.Helper()
	form := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		form.Set(pairs[i], pairs[i+1])
	}
	return b.send(status, http.MethodPost, path, form.Encode())
}

func (b *pageTab) signUp() *pageTab {
	b.t.Helper()
	require.Equal(b.t, "/auth/account", b.post(200, "/signup", "email", "ann@example.com", "name", "Ann", "password", pagePassword).url)
	return b
}

func (b *pageTab) logIn(status int, more ...string) pageReply {
	b.t.Helper()
	return b.post(status, "/signin", append([]string{"email", "ann@example.com", "password", pagePassword}, more...)...)
}

func (b *pageTab) isIn() bool {
	b.t.Helper()
	return b.get(200, "/account").url == "/auth/account"
}
