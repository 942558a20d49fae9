package outside

import (
	"io"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/html"
)

// browser follows links and sends forms, as a person without JavaScript does.
type browser struct {
	t      *testing.T
	client *http.Client
	url    *url.URL
	page   *html.Node
}

func newBrowser(t *testing.T) *browser {
	jar, err := cookiejar.New(nil)
	require.NoError(t, err)
	client := &http.Client{Jar: jarByPort{jar}, Timeout: time.Minute}
	return &browser{t: t, client: client}
}

// jarByPort keeps the cookies of servers on one address apart, as those of two sites are.
type jarByPort struct{ jar http.CookieJar }

func site(u *url.URL) *url.URL {
	return &url.URL{Scheme: u.Scheme, Host: "port" + u.Port() + ".test", Path: u.Path}
}

func (j jarByPort) Cookies(u *url.URL) []*http.Cookie       { return j.jar.Cookies(site(u)) }
func (j jarByPort) SetCookies(u *url.URL, c []*http.Cookie) { j.jar.SetCookies(site(u), c) }

func (b *browser) open(address string) {
	b.t.Helper()
	b.load(http.MethodGet, address, nil)
}

func (b *browser) submit(action string, form url.Values) {
	b.t.Helper()
	b.load(http.MethodPost, action, strings.NewReader(form.Encode()))
}

func (b *browser) load(method, address string, form io.Reader) {
	b.t.Helper()
	req, err := http.NewRequestWithContext(b.t.Context(), method, address, form)
	require.NoError(b.t, err)
	if b.url != nil {
		req.URL = b.url.ResolveReference(req.URL)
	}
	req.Header.Set("Accept", "text/html")
	if form != nil {
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		req.Header.Set("Origin", "http://"+b.url.Host)
	}
	res, err := b.client.Do(req)
	require.NoError(b.t, err)
	defer res.Body.Close()
	b.url = res.Request.URL
	b.page, err = html.Parse(res.Body)
	require.NoError(b.t, err)
}

// click follows the first link or button whose label starts so. A button's form is sent
// with the typed pairs of name and value.
func (b *browser) click(label string, typed ...string) {
	b.t.Helper()
	target := b.find(label, func(n *html.Node) bool {
		return (n.Data == "a" || n.Data == "button") && strings.HasPrefix(text(n), label)
	})
	if target.Data == "a" {
		b.open(attribute(target, "href"))
		return
	}
	form := target
	for form.Data != "form" {
		form = form.Parent
		require.NotNil(b.t, form, "%q is in no form", label)
	}
	values := url.Values{}
	for n := range form.Descendants() {
		if name := attribute(n, "name"); name != "" && (n.Data == "input" || n == target) {
			values.Set(name, attribute(n, "value"))
		}
	}
	for i := 0; i < len(typed); i += 2 {
		require.Contains(b.t, values, typed[i])
		values.Set(typed[i], typed[i+1])
	}
	b.submit(attribute(form, "action"), values)
}

func (b *browser) sees(words string) {
	b.t.Helper()
	require.Contains(b.t, text(b.page), words, "at %s", b.url)
}

func (b *browser) textOf(id string) string {
	b.t.Helper()
	return text(b.find(id, func(n *html.Node) bool { return attribute(n, "id") == id }))
}

func (b *browser) find(what string, match func(*html.Node) bool) *html.Node {
	b.t.Helper()
	for n := range b.page.Descendants() {
		if match(n) {
			return n
		}
	}
	b.t.Fatalf("%s has no %q:\n%s", b.url, what, text(b.page))
	return nil
}

func text(n *html.Node) string {
	var words []string
	for d := range n.Descendants() {
		if d.Type == html.TextNode && d.Parent.Data != "style" {
			words = append(words, strings.Fields(d.Data)...)
		}
	}
	return strings.Join(words, " ")
}

func attribute(n *html.Node, name string) string {
	for _, a := range n.Attr {
		if a.Key == name {
			return a.Val
		}
	}
	return ""
}
