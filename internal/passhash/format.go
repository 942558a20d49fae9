package passhash

import (
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/crypto/bcrypt"
)

// A stored hash is a standard hash, after marks that say what it was made from:
//
//	$argon2id$v=19$…       the password in NFKC
//	$prehash-v1$2a$…       the same, through prehash
//	$pepper-v1$ID$…        either of those, with the password first put through the pepper's HMAC
//	$import-v1$…           the password's raw bytes
const (
	markPrehash = "$prehash-v1"
	markPepper  = "$pepper-v1$"
	markImport  = "$import-v1"

	pepperIDPattern = `[A-Za-z0-9._-]{1,32}`

	algArgon2id = "argon2id"
	algArgon2i  = "argon2i"
	algBcrypt   = "bcrypt"
)

// The ceilings keep one verification to seconds, whatever a stored hash asks for.
const (
	maxStoredBytes = 512
	maxMemoryKiB   = 256 << 10
	maxPasses      = 64
	maxLanes       = 64
	maxWorkKiB     = 4 << 20 // memory times passes
	maxBcryptCost  = 16
)

// Compiled once and never changed.
var (
	pepperForm = regexp.MustCompile(`^` + regexp.QuoteMeta(markPepper) + `(` + pepperIDPattern + `)(\$.*)$`)
	bcryptForm = regexp.MustCompile(`^\$2[aby]\$(\d\d)\$[./A-Za-z0-9]{53}$`)
	argon2Form = regexp.MustCompile(`^\$(argon2id?)\$v=19\$([^$]+)\$([A-Za-z0-9+/]+)={0,2}\$([A-Za-z0-9+/]+)={0,2}$`)
)

// cost is an algorithm with its parameters. For bcrypt, passes is its logarithmic cost.
type cost struct {
	algorithm                string
	memoryKiB, passes, lanes int
}

func (k cost) check() error {
	if k.algorithm == algBcrypt {
		if k.passes < bcrypt.MinCost || k.passes > maxBcryptCost {
			return fmt.Errorf("the bcrypt cost must be from %d to %d", bcrypt.MinCost, maxBcryptCost)
		}
		return nil
	}
	switch {
	case k.lanes < 1 || k.lanes > maxLanes:
		return fmt.Errorf("the Argon2 lanes (p) must be from 1 to %d", maxLanes)
	case k.passes < 1 || k.passes > maxPasses:
		return fmt.Errorf("the Argon2 passes (t) must be from 1 to %d", maxPasses)
	case k.memoryKiB < 8*k.lanes || k.memoryKiB > maxMemoryKiB:
		return fmt.Errorf("the Argon2 memory (m) must be from 8 KiB a lane to %d KiB", maxMemoryKiB)
	case k.memoryKiB*k.passes > maxWorkKiB:
		return fmt.Errorf("the Argon2 memory (m) times passes (t) must be at most %d", maxWorkKiB)
	}
	return nil
}

// record is a parsed stored hash.
type record struct {
	cost
	imported  bool
	pepperID  string
	salt, sum []byte // Argon2
	bcrypt    string // bcrypt, in its standard form
}

func (r record) encode() string {
	standard := r.bcrypt
	if r.algorithm != algBcrypt {
		b64 := base64.RawStdEncoding.EncodeToString
		standard = fmt.Sprintf("$%s$v=19$m=%d,t=%d,p=%d$%s$%s", r.algorithm, r.memoryKiB, r.passes, r.lanes, b64(r.salt), b64(r.sum))
	}
	if r.imported {
		return markImport + standard
	}
	if r.algorithm == algBcrypt {
		standard = markPrehash + standard
	}
	if r.pepperID != "" {
		return markPepper + r.pepperID + standard
	}
	return standard
}

func parse(stored string) (record, error) {
	if len(stored) > maxStoredBytes {
		return record{}, fmt.Errorf("%w: it is longer than %d bytes", ErrBadHash, maxStoredBytes)
	}
	var pepperID string
	if m := pepperForm.FindStringSubmatch(stored); m != nil {
		pepperID, stored = m[1], m[2]
	}
	stored, prehashed := strings.CutPrefix(stored, markPrehash)
	stored, imported := strings.CutPrefix(stored, markImport)
	r, err := parseStandard(stored)
	if err != nil {
		return record{}, fmt.Errorf("%w: %w", ErrBadHash, err)
	}
	r.pepperID, r.imported = pepperID, imported
	switch {
	case imported && !prehashed && pepperID == "":
	case !imported && prehashed && r.algorithm == algBcrypt:
	case !imported && !prehashed && r.algorithm == algArgon2id:
	default:
		return record{}, fmt.Errorf("%w: it was neither made here nor imported", ErrBadHash)
	}
	return r, nil
}

func parseStandard(s string) (record, error) {
	if m := bcryptForm.FindStringSubmatch(s); m != nil {
		r := record{cost: cost{algorithm: algBcrypt, passes: number(m[1])}, bcrypt: s}
		return r, r.check()
	}
	m := argon2Form.FindStringSubmatch(s)
	if m == nil {
		return record{}, errors.New("it must be a whole $2a$, $2b$, $2y$, $argon2id$v=19$ or $argon2i$v=19$ hash")
	}
	// Libraries disagree on the order of the parameters.
	fields, params := strings.Split(m[2], ","), map[string]int{}
	if len(fields) != 3 {
		return record{}, errors.New("the Argon2 parameters must be m, t and p")
	}
	for _, field := range fields {
		name, value, _ := strings.Cut(field, "=")
		params[name] = number(value)
	}
	salt, saltErr := base64.RawStdEncoding.DecodeString(m[3])
	sum, sumErr := base64.RawStdEncoding.DecodeString(m[4])
	// A short sum would let wrong passwords match.
	if saltErr != nil || sumErr != nil || len(salt) < 8 || len(salt) > 128 || len(sum) < 16 || len(sum) > 128 {
		return record{}, errors.New("the Argon2 salt must be 8 to 128 bytes and the sum 16 to 128, in base64")
	}
	r := record{cost: cost{m[1], params["m"], params["t"], params["p"]}, salt: salt, sum: sum}
	return r, r.check()
}

// number returns 0, which no cost allows, for anything but a decimal number.
func number(s string) int {
	n, err := strconv.ParseUint(s, 10, 31)
	if err != nil {
		return 0
	}
	return int(n)
}
