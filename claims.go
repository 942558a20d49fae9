package auth

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/auth/auth/internal/plainjson"
	"github.com/auth/auth/internal/text"
)

const (
	maxIDBytes     = 255
	maxURLBytes    = 2048
	maxClaimsBytes = 10 << 10 // leaves room in a token for the other claims and the signature
)

// Claims is what a session and its access tokens say about the user. As JSON
// they may take 10 KiB.
type Claims struct {
	Email         string   `json:"email,omitempty"`
	EmailVerified bool     `json:"email_verified,omitempty"`
	Name          string   `json:"name,omitempty"`
	Picture       string   `json:"picture,omitempty"`
	Roles         []string `json:"roles,omitempty"`

	// Extra has the host's own claims, which stand at the top level of a token.
	// Read them with [Principal.Decode]. The names of the standard claims are
	// refused.
	Extra Extra `json:"extra,omitempty"`
}

// Extra maps the names of a host's own claims to values that encode as JSON.
// They come back from a store as JSON's own types, numbers as [json.Number].
type Extra map[string]any

// UnmarshalJSON keeps numbers exact.
func (e *Extra) UnmarshalJSON(data []byte) error {
	d := json.NewDecoder(strings.NewReader(string(data)))
	d.UseNumber()
	return d.Decode((*map[string]any)(e))
}

// Set sets a claim, also in a nil Extra. A nil value removes it.
func (e *Extra) Set(name string, value any) {
	switch {
	case value == nil:
		delete(*e, name)
	case *e == nil:
		*e = Extra{name: value}
	default:
		(*e)[name] = value
	}
}

// reservedClaim ignores letter case, as encoding/json does when it decodes.
func reservedClaim(name string) bool {
	switch strings.Map(func(r rune) rune { return unicode.ToLower(unicode.ToUpper(r)) }, name) {
	case "iss", "sub", "aud", "exp", "nbf", "iat", "jti", "sid", "email", "email_verified", "name", "picture", "roles",
		"scope", "scp", "client_id", "azp", "party", "amr", "acr", "auth_time", "nonce", "cnf", "act":
		return true
	}
	return false
}

// encode checks the claims and returns them as the JSON object that a token has.
func (c Claims) encode() ([]byte, error) { return c.finish(append(make([]byte, 0, 256), '{')) }

// finish checks the claims, adds them to an open JSON object, and closes that.
func (c Claims) finish(b []byte) (_ []byte, err error) {
	for _, role := range c.Roles {
		if err := checkID("role", role); err != nil {
			return nil, err
		}
	}
	before := len(b)
	if b[before-1] == '{' {
		before-- // it stands where a comma would
	}
	b = plainjson.TextField(b, "email", c.Email)
	if c.EmailVerified {
		b = append(plainjson.AppendName(b, "email_verified"), "true"...)
	}
	b = plainjson.TextField(b, "name", c.Name)
	b = plainjson.TextField(b, "picture", c.Picture)
	b = plainjson.TextsField(b, "roles", c.Roles)
	names := slices.AppendSeq(make([]string, 0, 8), maps.Keys(c.Extra))
	slices.Sort(names)
	for _, name := range names {
		if reservedClaim(name) {
			return nil, explain(ErrInvalidInput, "The claim name %q is reserved. Choose another.", name)
		}
		if b, err = plainjson.AnyField(b, name, c.Extra[name]); err != nil {
			return nil, explain(ErrInvalidInput, "An extra claim does not encode as JSON: %v.", err)
		}
	}
	b = append(b, '}')
	if size := len(b) - before; size > maxClaimsBytes {
		return nil, explain(ErrInvalidInput, "The roles and claims take %d bytes, and the limit is %d. Keep long lists out of the token.", size, maxClaimsBytes)
	}
	return b, nil
}

// over returns c laid over base: roles add up, and c's other values win.
func (c Claims) over(base Claims) Claims {
	if c.Email != "" {
		base.Email, base.EmailVerified = c.Email, c.EmailVerified
	}
	base.Name, base.Picture = cmp.Or(c.Name, base.Name), cmp.Or(c.Picture, base.Picture)
	base.Roles = slices.Clone(base.Roles)
	for _, role := range c.Roles {
		if !slices.Contains(base.Roles, role) {
			base.Roles = append(base.Roles, role)
		}
	}
	if len(c.Extra) > 0 {
		extra := Extra{}
		maps.Copy(extra, base.Extra)
		maps.Copy(extra, c.Extra)
		base.Extra = extra
	}
	return base
}

// clone returns claims that share nothing with c. They must encode.
func (c Claims) clone() Claims {
	c.Roles = slices.Clone(c.Roles)
	if c.Extra != nil {
		raw, _ := json.Marshal(c.Extra)
		c.Extra = nil
		_ = c.Extra.UnmarshalJSON(raw)
	}
	return c
}

func checkID(what, id string) error { return badInput(text.ID(what, id, maxIDBytes)) }

// checkScopes follows RFC 6749 §3.3.
func checkScopes(scopes []string) error {
	size := 0
	for _, s := range scopes {
		if s == "" || strings.ContainsFunc(s, func(r rune) bool { return r <= ' ' || r > '~' || r == '"' || r == '\\' }) {
			return explain(ErrInvalidInput, "A scope is printable ASCII without spaces, quotes or backslashes. List each one by itself.")
		}
		size += len(s) + 1
	}
	if size > 2048 {
		return explain(ErrInvalidInput, "The scopes take %d bytes, and the limit is 2048.", size)
	}
	return nil
}
