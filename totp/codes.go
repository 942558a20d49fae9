package totp

import (
	"crypto/subtle"
	"encoding/base32"
	"strings"
	"time"
	"unicode"

	"github.com/pquerna/otp/hotp"
	"golang.org/x/text/unicode/norm"

	"github.com/auth/auth/internal/secret"
)

const (
	stepSeconds   = 30
	secretBytes   = 20 // RFC 4226 §4
	recoveryCodes = 10
	maxTyped      = 256
	// Crockford's base 32 has no I, L, O or U to misread.
	recoveryAlphabet = "0123456789abcdefghjkmnpqrstvwxyz"
)

// matchStep returns the step of a code, if it is within one of now's and later than after.
// The latest comes first, so that a code which two steps share still works once.
func matchStep(key []byte, typed string, now time.Time, after int64) (step int64, ok bool) {
	code, encoded, current := clean(typed), base32.StdEncoding.EncodeToString(key), now.Unix()/stepSeconds
	for step = current + 1; step >= current-1 && step > after; step-- {
		want, err := hotp.GenerateCode(encoded, uint64(step)) //nolint:gosec // above after, which is never negative
		if err == nil && subtle.ConstantTimeCompare([]byte(want), []byte(code)) == 1 {
			return step, true
		}
	}
	return 0, false
}

// clean undoes what keyboards, clipboards and handwriting do to a code.
func clean(typed string) string {
	if len(typed) > maxTyped {
		return ""
	}
	return strings.Map(func(r rune) rune {
		switch {
		case unicode.In(r, unicode.White_Space, unicode.Dash, unicode.Cf), r == 'ー':
			return -1
		case r == 'o':
			return '0'
		case r == 'i', r == 'l':
			return '1'
		case r >= '٠' && r <= '٩':
			return '0' + r - '٠'
		case r >= '۰' && r <= '۹':
			return '0' + r - '۰'
		}
		return r
	}, strings.ToLower(norm.NFKC.String(typed)))
}

// newRecoveryCodes makes codes of 80 bits, which need no slow hash.
func newRecoveryCodes() (codes, digests []string) {
	encoding := base32.NewEncoding(recoveryAlphabet)
	for range recoveryCodes {
		c := encoding.EncodeToString(secret.Bytes(10))
		codes = append(codes, c[:4]+"-"+c[4:8]+"-"+c[8:12]+"-"+c[12:])
		digests = append(digests, secret.Digest(c))
	}
	return codes, digests
}
