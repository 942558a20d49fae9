package authhttp_test

import (
	"encoding/json"
	"maps"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
)

func TestRegister_RepliesWithTheFieldsOfTokens(t *testing.T) {
	f := start(t)
	r := f.expect(201, "POST /register", "", ann)
	assert.Equal(t, "no-store", r.Header.Get("Cache-Control"))
	assert.Equal(t, "Bearer", r.Text("tokenType"))
	assert.EqualValues(t, 900, r.JSON["expiresIn"])
	assert.Equal(t, "2030-01-02T03:19:05Z", r.Text("expiresAt"))
	assert.Equal(t, "2030-01-09T03:04:05Z", r.Text("refreshTokenExpiresAt"))
	f.live(pairOf(r))

	var want map[string]any
	data, err := json.Marshal(auth.Tokens{})
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(data, &want))
	assert.Equal(t, slices.Sorted(maps.Keys(want)), slices.Sorted(maps.Keys(r.JSON)))

	f.expect(409, "POST /register", "", ann)
}

func TestRegister_GrantsNothingThatTheBodyAsksFor(t *testing.T) {
	f := start(t)
	p := f.register(`{"id":"1","roles":["admin"],"emailVerified":true,` + ann[1:])
	me := f.expect(200, "GET /me", p.access, "")
	assert.Equal(t, []any{}, me.JSON["roles"])
	assert.Equal(t, false, me.JSON["emailVerified"])
	assert.NotEqual(t, "1", me.Text("id"))
}

func TestLogin_TakesEitherNameAsTyped(t *testing.T) {
	f := start(t)
	id := f.live(f.register(ann)).Text("userId")
	for _, body := range []string{
		`{"email":" Ann@Example.com ","username":null,"password":"a long passphrase"}`,
		`{"email":" ","username":"ANN","password":"a long passphrase"}`,
		`email=ann%40example.com&password=a+long+passphrase`,
	} {
		assert.Equal(t, id, f.live(f.login(body)).Text("userId"))
	}
	wrong := f.refused(401, "invalid_credentials", "POST /login", "", `{"username":"ann","password":"a long passphrase "}`)
	assert.Equal(t, wrong.Body, f.expect(401, "POST /login", "", bob).Body, "an unknown account looks the same")
}

func TestPasswordChange_EndsTheOtherSessions(t *testing.T) {
	f := start(t)
	here, there := f.register(ann), f.login(ann)
	f.refused(401, "invalid_credentials", "POST /password/change", here.access, `{"currentPassword":"not the right one","password":"a new passphrase"}`)
	f.live(there)

	f.expect(200, "POST /password/change", here.access, `{"currentPassword":"a long passphrase","password":"a new passphrase"}`)
	f.live(here)
	f.ended(there)
	f.expect(401, "POST /login", "", ann)
	f.login(`{"username":"ann","password":"a new passphrase"}`)
}
