package openapi

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"slices"
	"testing"

	"github.com/go-webauthn/webauthn/protocol/webauthncbor"
	"github.com/stretchr/testify/require"
)

var b64 = base64.RawURLEncoding.EncodeToString

// authenticator holds one passkey, and answers the options in a reply as a browser would.
type authenticator struct {
	t       *testing.T
	private ed25519.PrivateKey
	id      []byte
	handle  any
}

func newAuthenticator(t *testing.T) *authenticator {
	_, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	return &authenticator{t: t, private: private, id: []byte(rand.Text())}
}

func (a *authenticator) create(options reply) object {
	const presentVerifiedAttested = 0x45
	a.handle = options.json["publicKey"].(object)["user"].(object)["id"]
	client, data := a.data("webauthn.create", options, presentVerifiedAttested)
	public := a.cbor(map[int]any{1: 1, 3: -8, -1: 6, -2: []byte(a.private.Public().(ed25519.PublicKey))}) // COSE, Ed25519
	data = slices.Concat(data, make([]byte, 16), binary.BigEndian.AppendUint16(nil, uint16(len(a.id))), a.id, public)
	return a.credential(object{
		"clientDataJSON": b64(client), "attestationObject": b64(a.cbor(object{"fmt": "none", "attStmt": object{}, "authData": data})),
	})
}

func (a *authenticator) get(options reply) object {
	const presentVerified = 0x05
	client, data := a.data("webauthn.get", options, presentVerified)
	hash := sha256.Sum256(client)
	return a.credential(object{
		"clientDataJSON": b64(client), "authenticatorData": b64(data), "userHandle": a.handle,
		"signature": b64(ed25519.Sign(a.private, slices.Concat(data, hash[:]))),
	})
}

func (a *authenticator) data(kind string, options reply, flags byte) (client, data []byte) {
	site := sha256.Sum256([]byte("example.com"))
	challenge := options.json["publicKey"].(object)["challenge"]
	return encode(a.t, object{"type": kind, "challenge": challenge, "origin": origin}), append(site[:], flags, 0, 0, 0, 0)
}

func (a *authenticator) credential(response object) object {
	return object{"id": b64(a.id), "rawId": b64(a.id), "type": "public-key", "response": response}
}

func (a *authenticator) cbor(v any) []byte {
	raw, err := webauthncbor.Marshal(v)
	require.NoError(a.t, err)
	return raw
}
