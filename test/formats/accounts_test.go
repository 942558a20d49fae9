package formats_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/crypto/argon2"
	"golang.org/x/crypto/bcrypt"

	"github.com/auth/auth"
	"github.com/auth/auth/password"
)

func accountItems() []item {
	peppers := []password.Pepper{{ID: "p1", Key: []byte("a pepper for the fixtures, known to everyone")}}
	return []item{
		{"user", writeUser, useUser},
		{"disabled-user", writeDisabledUser, useDisabledUser},
		{"identity", writeIdentity, useIdentity},
		passwordItem("argon2id", password.Config{}),
		passwordItem("argon2id-peppered", password.Config{Peppers: peppers}),
		passwordItem("bcrypt", password.Config{BcryptCost: 10}),
		passwordItem("bcrypt-peppered", password.Config{BcryptCost: 10, Peppers: peppers}),
		importItem("imported-bcrypt", func(w *world) string {
			return string(must(bcrypt.GenerateFromPassword([]byte(passphrase), bcrypt.MinCost))(w))
		}),
		importItem("imported-argon2id", func(*world) string { return foreignArgon2("argon2id", argon2.IDKey) }),
		importItem("imported-argon2i", func(*world) string { return foreignArgon2("argon2i", argon2.Key) }),
	}
}

func fullUser() auth.User {
	return auth.User{
		ID: "user", Email: "Zoë.Straße@Example.com", EmailVerified: true, Username: "Zoe_1", Name: "Zoë 中村 🌱", Picture: "https://example.com/z.png",
		Roles: []string{"admin", "staff"}, Extra: auth.Extra{"tenant": json.Number("9007199254740993")}, CreatedAt: epoch.Add(-time.Hour),
	}
}

func writeUser(w *world) {
	must(w.auth.CreateUser(w.ctx, fullUser()))(w)
	w.signIn()
	w.keep("address", must(w.auth.User(w.ctx, w.user))(w).Email)
}

func useUser(w *world) {
	want := fullUser()
	want.Email, want.LastLoginAt = w.held("address"), epoch
	assert.Equal(w, want, must(w.auth.User(w.ctx, w.user))(w))
	for _, name := range []string{"ZOË.Straße@example.COM", "zOE_1"} {
		assert.Equal(w, want, must(w.auth.FindUser(w.ctx, name))(w))
	}
	assert.ErrorIs(w, errOf(w.auth.CreateUser(w.ctx, auth.User{Username: "ZOE_1"})), auth.ErrConflict)
	var all []auth.User
	for u, err := range w.auth.Users(w.ctx) {
		require.NoError(w, err)
		all = append(all, u)
	}
	assert.Contains(w, all, want)

	must(w.auth.UpdateUser(w.ctx, w.user, func(u *auth.User) error { u.Username = "renamed"; return nil }))(w)
	assert.ErrorIs(w, errOf(w.auth.FindUser(w.ctx, "zoe_1")), auth.ErrNotFound)
	require.NoError(w, w.auth.DeleteUser(w.ctx, w.user))
	assert.NoError(w, errOf(w.auth.CreateUser(w.ctx, auth.User{Email: want.Email})), "the address is free again")
}

func writeDisabledUser(w *world) {
	must(w.auth.CreateUser(w.ctx, auth.User{ID: w.user, Disabled: true}))(w)
}

func useDisabledUser(w *world) {
	assert.ErrorIs(w, errOf(w.auth.SignIn(w.ctx, auth.Login{UserID: w.user})), auth.ErrAccountDisabled)
}

func writeIdentity(w *world) {
	w.createUser()
	id := identityOf(w.user)
	id.Token.Expiry = epoch // due, so that the stored token is one from a refresh
	require.NoError(w, w.auth.LinkIdentity(w.ctx, w.user, id))
	must(w.auth.ProviderTokenSource(w.ctx, w.user, "echo").Token())(w)
}

func useIdentity(w *world) {
	want := auth.LinkedIdentity{Provider: "echo", Subject: w.user, Email: w.user + "@example.org", Name: "Zoë", LinkedAt: epoch}
	assert.Equal(w, []auth.LinkedIdentity{want}, must(w.auth.Identities(w.ctx, w.user))(w))
	source := w.auth.ProviderTokenSource(w.ctx, w.user, "echo")
	token := must(source.Token())(w)
	assert.Equal(w, "mac bought with refresh", token.TokenType+" "+token.AccessToken)
	w.clock.Advance(time.Hour)
	assert.Equal(w, "bought with refresh+", must(source.Token())(w).AccessToken)
	w.signedIn(w.auth.SignInIdentity(w.ctx, auth.Identity{Provider: "echo", Subject: w.user}, device))
}

func passwordItem(name string, c password.Config) item {
	return item{name, func(w *world) {
		w.createUser()
		require.NoError(w, must(password.New(w.auth, c))(w).Set(w.ctx, w.user, passphrase))
	}, func(w *world) {
		w.signedIn(must(password.New(w.auth, c))(w).SignIn(w.ctx, w.address, passphrase, device))
	}}
}

func importItem(name string, hash func(*world) string) item {
	return item{name, func(w *world) {
		must(w.passwords.Import(w.ctx, auth.User{ID: w.user, Email: w.address}, hash(w)))(w)
	}, func(w *world) {
		w.signedIn(w.passwords.SignIn(w.ctx, w.address, passphrase, device))
	}}
}

func foreignArgon2(name string, derive func(password, salt []byte, passes, memory uint32, lanes uint8, size uint32) []byte) string {
	salt, b64 := []byte("sixteen bytes ok"), base64.RawStdEncoding.EncodeToString
	return fmt.Sprintf("$%s$v=19$m=64,t=1,p=2$%s$%s", name, b64(salt), b64(derive([]byte(passphrase), salt, 1, 64, 2, 32)))
}
