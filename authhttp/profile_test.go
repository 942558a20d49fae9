package authhttp_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/auth/auth"
)

func TestMe_EditsTheProfileAndNothingElse(t *testing.T) {
	f := start(t)
	p := f.register(ann)
	want := map[string]any{
		"id": f.live(p).Text("userId"), "email": "ann@example.com", "emailVerified": false, "username": "ann",
		"name": "Ann", "pictureUrl": "", "roles": []any{},
		"createdAt": "2030-01-02T03:04:05Z", "lastLoginAt": "2030-01-02T03:04:05Z",
	}
	assert.Equal(t, want, f.expect(200, "GET /me", p.access, "").JSON)

	want["username"], want["pictureUrl"] = "annie", "https://example.com/a.png"
	assert.Equal(t, want, f.expect(200, "PATCH /me", p.access, `{"username":"annie","pictureUrl":"https://example.com/a.png",
		"name":null,"id":"1","roles":["admin"],"email":"other@example.com","emailVerified":true}`).JSON)

	want["name"] = ""
	f.expect(200, "PATCH /me", p.access, `{"name":""}`)
	assert.Equal(t, want, f.expect(200, "GET /me", p.access, "").JSON)
}

func TestMe_RefusedEditChangesNothing(t *testing.T) {
	f := start(t)
	f.register(ann)
	p := f.register(bob)
	before := f.expect(200, "GET /me", p.access, "").Body
	f.expect(409, "PATCH /me", p.access, `{"name":"B","username":"ANN"}`)
	f.expect(400, "PATCH /me", p.access, `{"name":"B","pictureUrl":"javascript:alert(1)"}`)
	f.expect(400, "PATCH /me", p.access, `{"name":"B","username":" "}`) // the only name to log in with
	assert.Equal(t, before, f.expect(200, "GET /me", p.access, "").Body)
}

func TestMe_DeleteEndsTheSessionsAndFreesTheNames(t *testing.T) {
	f := start(t)
	here, there := f.register(ann), f.login(ann)
	f.expect(204, "DELETE /me", here.access, "")
	f.refused(401, "session_ended", "GET /me", here.access, "")
	f.ended(there)
	f.register(ann)
}

func TestMe_HostsOwnUserIsReadOnly(t *testing.T) {
	f := start(t)
	p := f.signIn(auth.Login{UserID: "42", Claims: auth.Claims{Email: "ann@example.com", EmailVerified: true, Name: "Ann", Roles: []string{"staff"}}})
	f.refused(403, "forbidden", "PATCH /me", p.access, `{"name":"B"}`)
	f.refused(403, "forbidden", "DELETE /me", p.access, "")
	assert.JSONEq(t, `{"id":"42","email":"ann@example.com","emailVerified":true,"username":"","name":"Ann","pictureUrl":"",
		"roles":["staff"],"createdAt":null,"lastLoginAt":null}`, f.expect(200, "GET /me", p.access, "").Body)
}

func TestMe_NewUsernameNeedsARecentSignIn(t *testing.T) {
	f := start(t)
	p := f.register(ann)
	f.advance(time.Hour)
	p = pairOf(f.expect(200, "POST /refresh", "", p.body()))
	for _, body := range []string{`{"username":"annie"}`, `{"username":""}`} {
		f.refused(403, "recent_login_required", "PATCH /me", p.access, body)
	}
	assert.Equal(t, "Annie", f.expect(200, "PATCH /me", p.access, `{"username":"ann","name":"Annie"}`).Text("name"))
	f.expect(200, "PATCH /me", f.login(ann).access, `{"username":"annie"}`)
}
