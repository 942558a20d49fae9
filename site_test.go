package auth_test

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
	"github.com/auth/auth/internal/testpass"
	"github.com/auth/auth/password"
)

const (
	sitePassword = "a long passphrase"
	siteAccess   = "__Host-auth_access"
	siteRefresh  = "__Host-auth_refresh"
	siteApp      = "https://app.example.com"
)

// site is a host: the routes, and a handler behind each middleware.
type site struct {
	*env
	passwords *password.Service
	mux       *http.ServeMux
}

func newSite(t *testing.T, options ...func(*auth.Config)) *site {
	return siteOf(newEnv(t, options...))
}

func siteOf(e *env) *site {
	passwords, err := testpass.New(e.Auth, password.Config{})
	require.NoError(e.t, err)
	routes, err := authhttp.New(e.Auth, authhttp.Config{Passwords: passwords, NoRegistration: e.config.RequireVerifiedEmail})
	require.NoError(e.t, err)
	who := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p, _ := auth.FromContext(r.Context())
		_, _ = io.WriteString(w, "user="+p.UserID)
	})
	mux := http.NewServeMux()
	mux.Handle("/auth/", routes)
	mux.Handle("/api", e.CORS(e.Require(who)))
	mux.Handle("/role", e.RequireRole("group-499")(who))
	mux.Handle("/scope", e.RequireScope("read")(who))
	mux.Handle("/optional", e.Optional(who))
	mux.Handle("/app/", http.StripPrefix("/app", e.RequirePage(who)))
	return &site{e, passwords, mux}
}

func withApp(c *auth.Config) { c.TrustedOrigins = []string{siteApp} }

// addUser makes name, with the address name@example.com.
func (s *site) addUser(name string) string {
	s.t.Helper()
	u := s.createUser(auth.User{Username: name, Email: name + "@example.com"})
	require.NoError(s.t, s.passwords.Set(s.t.Context(), u.ID, sitePassword))
	return u.ID
}

// visitor is a browser at an address.
type visitor struct {
	ip      string
	cookies map[string]string
}

func visitorAt(ip string) *visitor { return &visitor{ip, map[string]string{}} }

func (v *visitor) copy() *visitor { return &visitor{v.ip, maps.Clone(v.cookies)} }

type siteReply struct{ *httptest.ResponseRecorder }

func (r siteReply) field(name string) string {
	var fields map[string]any
	_ = json.Unmarshal(r.Body.Bytes(), &fields)
	text, _ := fields[name].(string)
	return text
}

func (r siteReply) is(t testing.TB, status int, code string) siteReply {
	t.Helper()
	require.Equal(t, status, r.Code, r.Body.String())
	require.Equal(t, code, r.field("error"))
	return r
}

// call sends a request as a plain proxy would pass it on, and keeps the cookies.
func (v *visitor) call(s *site, route, body string, headers ...string) siteReply {
	method, path, _ := strings.Cut(route, " ")
	w, r := httptest.NewRecorder(), httptest.NewRequest(method, path, strings.NewReader(body))
	r.RemoteAddr = v.ip + ":1234"
	for i := 0; i < len(headers); i += 2 {
		if r.Header.Add(headers[i], headers[i+1]); headers[i] == "Host" {
			r.Host = headers[i+1]
		}
	}
	for name, value := range v.cookies {
		r.AddCookie(&http.Cookie{Name: name, Value: value})
	}
	s.mux.ServeHTTP(w, r)
	v.keep(w)
	return siteReply{w}
}

func (v *visitor) keep(w *httptest.ResponseRecorder) {
	for _, c := range w.Result().Cookies() {
		if v.cookies[c.Name] = c.Value; c.MaxAge < 0 || len(c.Name)+len(c.Value) > 4096 {
			delete(v.cookies, c.Name)
		}
	}
}

func (v *visitor) login(s *site, name, pw string, headers ...string) siteReply {
	return v.call(s, "POST /auth/login", fmt.Sprintf(`{"email":%q,"password":%q,"cookie":true}`, name, pw), headers...)
}

// browserOfAnn makes the user ann and signs her in with cookies.
func (s *site) browserOfAnn() (*visitor, string) {
	s.t.Helper()
	id, v := s.addUser("ann"), visitorAt("192.0.2.1")
	v.login(s, "ann", sitePassword).is(s.t, 200, "")
	return v, id
}

// statusesOf makes n calls at once and counts their statuses.
func statusesOf(n int, call func(i int) siteReply) map[int]int {
	var wg sync.WaitGroup
	var mu sync.Mutex
	statuses := map[int]int{}
	for i := range n {
		wg.Go(func() {
			status := call(i).Code
			mu.Lock()
			defer mu.Unlock()
			statuses[status]++
		})
	}
	wg.Wait()
	return statuses
}
