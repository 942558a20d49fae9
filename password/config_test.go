package password_test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"log/slog"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth/password"
)

func TestNew_ZeroConfigHashesAtFullCost(t *testing.T) {
	f := setup(t, password.Config{})
	var err error
	f.Service, err = password.New(f.auth, password.Config{})
	require.NoError(t, err)
	f.register()
	hash, _ := f.stored()
	assert.Regexp(t, `^\$argon2id\$v=19\$m=19456,t=2,p=1\$`, hash)
}

func TestNew_RefusesAnUnsafeConfigAndNamesTheField(t *testing.T) {
	f := setup(t, password.Config{})
	for mention, c := range map[string]password.Config{
		"MinLength is 7": {MinLength: 7}, "MinLength is 257": {MinLength: 257},
		"MemoryKiB": {MemoryKiB: 64}, "Passes": {Passes: 1}, "Lanes": {Lanes: 65}, "BcryptCost": {BcryptCost: 4},
		"MaxConcurrent": {MaxConcurrent: -1}, "MaxQueue": {MaxQueue: -1},
		"Peppers[0].Key": {Peppers: []password.Pepper{{ID: "a", Key: []byte("short")}}},
	} {
		_, err := password.New(f.auth, c)
		assert.ErrorContains(t, err, mention)
	}
	_, err := password.New(nil, password.Config{})
	assert.ErrorContains(t, err, "auth.New")
}

func TestMinLength_AppliesOnlyToNewPasswords(t *testing.T) {
	f := setup(t, password.Config{})
	p := f.register()
	f.configure(password.Config{MinLength: len(newPass) + 1})
	assert.NoError(t, f.login(oldPass))
	assert.ErrorIs(t, f.change(p, oldPass, newPass), password.ErrWeak)
	assert.NoError(t, f.change(p, oldPass, newPass+"!"))
}

func TestSecrets_DoNotPrint(t *testing.T) {
	const secret = "a secret of thirty-three bytes..."
	key := []byte(secret)
	c := password.Config{Peppers: []password.Pepper{{ID: "a", Key: key}}}
	r := password.Registration{Email: address, Password: secret}
	var out bytes.Buffer
	for _, v := range []any{c, &c, c.Peppers, r, &r, struct{ C, R any }{c, r}, setup(t, c).Service} {
		fmt.Fprintf(&out, "%v %+v %#v %s\n", v, v, v, v)
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "v", v)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "v", v)
	}
	assert.Contains(t, out.String(), address)
	for _, form := range []string{secret, "97 32 115", "0x61, 0x20, 0x73", base64.StdEncoding.EncodeToString(key)} {
		assert.NotContains(t, out.String(), form)
	}
}
