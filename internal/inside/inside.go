// Package inside has the types that the root package shares with the module's
// other packages and not with hosts. See package core.
package inside

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"time"
)

// The kinds of credential. They are part of the stored format.
const (
	KindPassword = "password"
	KindIdentity = "identity"
	KindTOTP     = "totp"
	KindPasskey  = "passkey"
)

// Credential is one way into an account, or a secret that belongs to it.
type Credential struct {
	Kind string `json:"kind"`
	// ID, if set, is unique within the kind across all users, and finds the user.
	ID   string          `json:"id,omitempty"`
	Data json.RawMessage `json:"data,omitempty"` // holds no secret but as a hash
	// Sealed is the secret part. Core.Seal and Core.Open write and read it.
	Sealed []byte `json:"sealed,omitempty"`
	// Guards makes every sign-in to the account ask for a second factor.
	Guards bool `json:"guards,omitempty"`
	// FactorOnly is a passkey that does not sign in by itself.
	FactorOnly bool `json:"factorOnly,omitempty"`
}

// Vault is the private part of an account.
type Vault struct {
	// Stamp changes when earlier proofs must stop counting, as with a new password.
	Stamp       string       `json:"stamp,omitempty"`
	Credentials []Credential `json:"credentials,omitempty"`
}

// Find returns the credential with this kind and id, or nil.
func (v *Vault) Find(kind, id string) *Credential {
	for i := range v.Credentials {
		if c := &v.Credentials[i]; c.Kind == kind && c.ID == id {
			return c
		}
	}
	return nil
}

// Set adds or replaces a credential, with data as JSON.
func (v *Vault) Set(kind, id string, data any) error {
	raw, err := json.Marshal(data)
	if err != nil {
		return err
	}
	if c := v.Find(kind, id); c != nil {
		c.Data = raw
	} else {
		v.Credentials = append(v.Credentials, Credential{Kind: kind, ID: id, Data: raw})
	}
	return nil
}

// Remove drops a credential and reports whether it was there.
func (v *Vault) Remove(kind, id string) bool {
	n := len(v.Credentials)
	v.Credentials = slices.DeleteFunc(v.Credentials, func(c Credential) bool { return c.Kind == kind && c.ID == id })
	return len(v.Credentials) < n
}

// HasWayIn reports whether any credential signs the user in.
func (v *Vault) HasWayIn() bool {
	return slices.ContainsFunc(v.Credentials, func(c Credential) bool {
		return c.Kind == KindPassword || c.Kind == KindIdentity || c.Kind == KindPasskey && !c.FactorOnly
	})
}

// Guarded reports whether a sign-in needs a second factor.
func (v *Vault) Guarded() bool {
	return slices.ContainsFunc(v.Credentials, func(c Credential) bool { return c.Guards })
}

// Factors returns the kinds of credential that can be the second factor.
func (v *Vault) Factors() (kinds []string) {
	for _, c := range v.Credentials {
		if (c.Guards || c.Kind == KindPasskey) && !slices.Contains(kinds, c.Kind) {
			kinds = append(kinds, c.Kind)
		}
	}
	return kinds
}

// Disown closes the ways in that were added before the account's address was proved,
// since whoever added them may not own it. Second factors stay, as no mail may remove
// one, but they no longer sign in by themselves.
func (v *Vault) Disown() {
	v.Credentials = slices.DeleteFunc(v.Credentials, func(c Credential) bool {
		return c.Kind == KindIdentity || c.Kind == KindPasskey && !c.Guards
	})
	for i := range v.Credentials {
		if c := &v.Credentials[i]; c.Kind == KindPasskey {
			c.FactorOnly = true
		}
	}
}

// Format prints no secret.
func (v Vault) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "%d credentials", len(v.Credentials))
}

// LogValue logs no secret.
func (v Vault) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(v)) }

// Proof is what a sign-in method has established, for the gate to check. The
// zero value is the host's own word.
type Proof struct {
	// Account says that the user must be an account of the library's, and that
	// its vault must still have this Stamp.
	Account bool   `json:"account,omitempty"`
	Stamp   string `json:"stamp,omitempty"`
	// Kind and ID, if set, name a credential that the account must still have.
	Kind string `json:"kind,omitempty"`
	ID   string `json:"id,omitempty"`

	// Grant is set for a session of an OAuth client.
	Grant Grant `json:"grant,omitzero"`
	// Parent is the user's session in which the client was authorized. It must still
	// be live, and it stands for the second factor.
	Parent string `json:"parent,omitempty"`
	// AuthTime is when the user signed in, for a client's session. Zero is never recent.
	AuthTime time.Time `json:"authTime,omitzero"`
	// Audience narrows the first access token to some of the grant's.
	Audience []string `json:"audience,omitempty"`
	// NoRefresh makes a session that ends with its first access token.
	NoRefresh bool `json:"noRefresh,omitempty"`
}

// HoldsFor reports whether the proof still counts for an account's vault.
func (p Proof) HoldsFor(v *Vault) bool {
	return p.Stamp == v.Stamp && (p.Kind == "" || v.Find(p.Kind, p.ID) != nil)
}

// Quota is an allowance that all processes share.
type Quota struct {
	Name    string // the reason in the event, such as "totp_guesses"
	Subject string // whose allowance it is
	Limit   int
	Window  time.Duration
}

// Target is the account that a password is tried on.
type Target struct {
	UserID, Stamp string // empty if there is no such account
	Name          string // as typed
}
