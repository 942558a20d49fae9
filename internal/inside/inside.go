// Package inside has the types that the root package shares with the module's
// other packages and not with hosts. See package core.
package inside

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
)

// Key opens Auth.Internal. Code outside the module cannot write one.
type Key struct{ _ struct{} }

// The kinds of credential. They are part of the stored format.
const (
	KindPassword = "password"
	KindIdentity = "identity"
)

// Credential is one way into an account, or a secret that belongs to it.
type Credential struct {
	Kind string `json:"kind"`
	// ID, if set, is unique within the kind across all users, and finds the user.
	ID   string          `json:"id,omitempty"`
	Data json.RawMessage `json:"data,omitempty"` // hashed or sealed where it is secret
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
		v.Credentials = append(v.Credentials, Credential{kind, id, raw})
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
	return slices.ContainsFunc(v.Credentials, func(c Credential) bool { return c.Kind == KindPassword || c.Kind == KindIdentity })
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
}

// HoldsFor reports whether the proof still counts for an account's vault.
func (p Proof) HoldsFor(v *Vault) bool {
	return p.Stamp == v.Stamp && (p.Kind == "" || v.Find(p.Kind, p.ID) != nil)
}
