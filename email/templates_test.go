package email_test

import (
	"encoding/json"
	"fmt"
	"testing"
	"testing/fstest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/email"
)

func file(name, source string) fstest.MapFS { return fstest.MapFS{name: {Data: []byte(source)}} }

func TestMessage_HasBrandAndLinkAndPrintsNoLink(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		f.signUp(ann)
		require.NoError(t, f.RequestReset(f.ctx, ann, device))
		m := f.mail(email.KindReset, ann)
		assert.Regexp(t, `^https://example.com/auth/reset\?token=[\w-]{43}$`, m.Link)
		assert.Equal(t, "Reset your A & B password", m.Subject)
		for _, part := range []string{m.Link, "1 hour"} {
			assert.Contains(t, m.Text, part)
		}
		for _, part := range []string{`href="` + m.Link, "A &amp; B", "background:#112233", `src="https://example.com/logo.png"`} {
			assert.Contains(t, m.HTML, part)
		}
		encoded, err := json.Marshal(m)
		require.NoError(t, err)
		assert.NotContains(t, fmt.Sprintf("%v %+v %#v %s %s", m, &m, m, m.LogValue(), encoded), "token")
	}, func(c *auth.Config, _ *email.Config) {
		c.Brand = auth.Brand{Name: "A & B", Color: "#112233", LogoURL: "/logo.png"}
	})
}

func TestTemplates_AreReplacedSinglyAndKeepTextAsText(t *testing.T) {
	run(t, func(t *testing.T, f *fixture) {
		f.signUp(ann)
		require.NoError(t, f.RequestReset(f.ctx, ann, device))
		m := f.mail(email.KindReset, ann)
		assert.Equal(t, "&lt;b&gt;Ann&lt;/b&gt;", m.HTML)
		assert.Contains(t, m.Text, "90 minutes")
		assert.Regexp(t, `^https://example.com/app\?page=reset&token=`, m.Link)
	}, func(_ *auth.Config, c *email.Config) {
		c.Templates, c.ResetURL, c.ResetTTL = file("reset.html", "{{.Name}}"), "/app?page=reset", 90*time.Minute
	})
}

func TestNew_NamesWhatIsWrong(t *testing.T) {
	for want, edit := range map[string]func(*email.Config){
		"Mailer":               func(c *email.Config) { c.Mailer = nil },
		"ResetURL":             func(c *email.Config) { c.ResetURL = "http://example.com/reset" },
		"VerifyTTL":            func(c *email.Config) { c.VerifyTTL = 60 },
		"replaces no template": func(c *email.Config) { c.Templates = file("forgot.txt", "") },
		"fs.Sub":               func(c *email.Config) { c.Templates = file("mail/reset.txt", "") },
		"Subject:":             func(c *email.Config) { c.Templates = file("taken.txt", "Hello") },
		"Lnk":                  func(c *email.Config) { c.Templates = file("verify.html", "{{.Lnk}}") },
	} {
		_, err := build(t, func(_ *auth.Config, c *email.Config) { edit(c) })
		assert.ErrorContains(t, err, want)
	}
}
