package keyring

import (
	"bytes"
	"errors"
	"strings"
)

// A file is the line "auth-keyring VERSION KEY-ID", then the nonce, ciphertext and tag of AES-256-GCM.
// The line is authenticated too. Because it names the key, the file may be moved or have several names.
const (
	magic   = "auth-keyring "
	version = "1 "

	idAlphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZ234567"
	maxIDBytes = 64
)

var errDamaged = errors.New("it is damaged")

func header(id string) []byte { return []byte(magic + version + id + "\n") }

func (k *key) seal(plain []byte) []byte {
	return k.aead.Seal(header(k.id), nil, plain, header(k.id))
}

func (k *key) open(body []byte) ([]byte, error) {
	plain, err := k.aead.Open(nil, nil, body, header(k.id))
	if err != nil {
		return nil, errDamaged
	}
	return plain, nil
}

func parseEnvelope(sealed []byte) (id string, body []byte, err error) {
	rest, ok := bytes.CutPrefix(sealed, []byte(magic))
	if !ok {
		return "", nil, errors.New("it is not encrypted, or is damaged")
	}
	if rest, ok = bytes.CutPrefix(rest, []byte(version)); !ok {
		return "", nil, errors.New("its format is unknown, and may need a newer version of this program")
	}
	line, body, ok := bytes.Cut(rest, []byte("\n"))
	// The ID goes to the keyring, which on macOS means a command line.
	if id = string(line); !ok || id == "" || len(id) > maxIDBytes || strings.Trim(id, idAlphabet) != "" {
		return "", nil, errDamaged
	}
	return id, body, nil
}
