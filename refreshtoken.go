package auth

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"fmt"
	"math"
	"strings"

	"github.com/auth/auth/internal/secret"
)

const (
	refreshFormat      = 1
	refreshMACUse      = "refresh token"
	sessionSecretBytes = 32
	maxRefreshBytes    = 2048
)

// refreshToken is the content of a refresh token, which is base64url of
//
//	format (1) | generation (8) | session secret (32) | user id | session id | client id | MAC (32)
//
// with a length byte before each id. Only the generation differs between the
// tokens of a session, so racers compute the same successor and none is stored.
type refreshToken struct {
	userID, sessionID string
	clientID          string // empty but for an OAuth client
	generation        int64
	secret            []byte
}

func (t refreshToken) secretHash() []byte {
	sum := sha256.Sum256(t.secret)
	return sum[:]
}

func (t refreshToken) encode(ring *secret.Ring) string {
	b := append(make([]byte, 0, 192), refreshFormat)
	b = binary.BigEndian.AppendUint64(b, uint64(t.generation))
	b = append(b, t.secret...)
	for _, id := range []string{t.userID, t.sessionID, t.clientID} {
		b = append(append(b, byte(len(id))), id...)
	}
	return base64.RawURLEncoding.EncodeToString(append(b, ring.MAC(refreshMACUse, b)...))
}

// decodeRefreshToken returns only tokens that a holder of the secret made.
func decodeRefreshToken(ring *secret.Ring, token string) (refreshToken, error) {
	const head = 1 + 8 + sessionSecretBytes
	refuse := func() (refreshToken, error) {
		return refreshToken{}, explain(ErrInvalidRefreshToken, "The refresh token is damaged or is not one of this server's. Sign in again.")
	}
	if len(token) > maxRefreshBytes {
		return refuse()
	}
	b, err := base64.RawURLEncoding.Strict().DecodeString(strings.TrimSpace(token))
	if err != nil || len(b) < head+secret.MACSize {
		return refuse()
	}
	b, mac := b[:len(b)-secret.MACSize], b[len(b)-secret.MACSize:]
	if !ring.CheckMAC(refreshMACUse, b, mac) {
		return refuse()
	}
	if b[0] != refreshFormat { // a refusal would sign the user out during an upgrade
		return refreshToken{}, outage(fmt.Errorf("a refresh token has format %d, and this version reads %d; upgrade the library", b[0], refreshFormat))
	}
	t := refreshToken{generation: int64(binary.BigEndian.Uint64(b[1:])), secret: b[9:head]}
	b = b[head:]
	for _, id := range []*string{&t.userID, &t.sessionID, &t.clientID} {
		if len(b) == 0 || len(b) <= int(b[0]) {
			return refuse()
		}
		end := 1 + int(b[0])
		*id, b = string(b[1:end]), b[end:]
	}
	if len(b) > 0 || t.generation < 1 || t.generation == math.MaxInt64 {
		return refuse()
	}
	return t, nil
}
