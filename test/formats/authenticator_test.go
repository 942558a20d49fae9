package formats_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"slices"

	"github.com/go-webauthn/webauthn/protocol/webauthncbor"
)

// The item's user has a software authenticator, whose key follows from the user's id.

type object = map[string]any

var b64 = base64.RawURLEncoding.EncodeToString

const (
	presentVerifiedEligible = 0x01 | 0x04 | 0x08 // the last: for backup
	hasCredential           = 0x40
)

type passkeyOptions struct {
	Challenge string
	User      struct{ ID string }
}

func (w *world) passkeyKey() *ecdsa.PrivateKey {
	seed := sha256.Sum256([]byte(w.user))
	return must(ecdsa.ParseRawPrivateKey(elliptic.P256(), seed[:]))(w)
}

func (w *world) passkeyData(kind string, o passkeyOptions, flags byte, counter uint32) (client, authenticator []byte) {
	site := sha256.Sum256([]byte(host))
	return []byte(w.encode(object{"type": kind, "challenge": o.Challenge, "origin": origin})),
		binary.BigEndian.AppendUint32(append(site[:], flags), counter)
}

func (w *world) passkeyReply(response, extensions object) []byte {
	id := b64([]byte(w.user))
	return []byte(w.encode(object{"id": id, "rawId": id, "type": "public-key", "response": response, "clientExtensionResults": extensions}))
}

// createPasskey answers the options of a registration, and keeps the user's handle.
func (w *world) createPasskey(options []byte) []byte {
	var o passkeyOptions
	w.decode(string(options), &o)
	w.keep("handle", o.User.ID)
	client, data := w.passkeyData("webauthn.create", o, presentVerifiedEligible|hasCredential, 1)
	point := must(w.passkeyKey().PublicKey.Bytes())(w)
	public := must(webauthncbor.Marshal(map[int]any{1: 2, 3: -7, -1: 1, -2: point[1:33], -3: point[33:]}))(w) // COSE, ES256
	data = slices.Concat(data, make([]byte, 16), []byte{0, byte(len(w.user))}, []byte(w.user), public)
	attestation := must(webauthncbor.Marshal(object{"fmt": "none", "attStmt": object{}, "authData": data}))(w)
	return w.passkeyReply(object{"clientDataJSON": b64(client), "attestationObject": b64(attestation), "transports": []string{"usb"}},
		object{"credProps": object{"rk": true}})
}

// signWithPasskey answers the options of a login.
func (w *world) signWithPasskey(options []byte, counter uint32) []byte {
	var o passkeyOptions
	w.decode(string(options), &o)
	client, data := w.passkeyData("webauthn.get", o, presentVerifiedEligible, counter)
	clientHash := sha256.Sum256(client)
	digest := sha256.Sum256(slices.Concat(data, clientHash[:]))
	signature := must(ecdsa.SignASN1(rand.Reader, w.passkeyKey(), digest[:]))(w)
	return w.passkeyReply(object{
		"clientDataJSON": b64(client), "authenticatorData": b64(data), "signature": b64(signature), "userHandle": w.held("handle"),
	}, object{})
}
