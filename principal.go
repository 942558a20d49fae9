package auth

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"
)

// Principal is who a request comes from.
type Principal struct {
	UserID    string
	SessionID string
	ClientID  string // of a program that calls for itself, which has no UserID

	Email         string
	EmailVerified bool
	Name          string
	Picture       string
	Roles         []string

	AMR      []string  // how the user signed in, as in [Login]
	AuthTime time.Time // and when

	Scopes    []string  // of the access token
	ExpiresAt time.Time // of the access token

	claims string // a JSON object
}

// HasRole reports whether the principal has the role.
func (p Principal) HasRole(role string) bool { return slices.Contains(p.Roles, role) }

// HasScope reports whether the principal's token has the scope.
func (p Principal) HasScope(scope string) bool { return slices.Contains(p.Scopes, scope) }

// Decode reads the claims, with the host's own at the top level, into a struct
// or map as [json.Unmarshal] does.
func (p Principal) Decode(v any) error {
	if err := json.Unmarshal([]byte(cmp.Or(p.claims, "{}")), v); err != nil {
		return fmt.Errorf("auth: decoding claims: %w", err)
	}
	return nil
}

// WithClaims returns p with a JSON object as what [Principal.Decode] reads. It is for
// an [Authenticator].
func (p Principal) WithClaims(object []byte) Principal {
	p.claims = string(object)
	return p
}

// detached returns a copy that shares no list with p, in one allocation.
func (p Principal) detached() Principal {
	n := len(p.Roles) + len(p.Scopes) + len(p.AMR)
	if n == 0 {
		return p
	}
	all := make([]string, 0, n)
	own := func(list []string) []string {
		if len(list) == 0 {
			return nil
		}
		all = append(all, list...)
		return all[len(all)-len(list) : len(all) : len(all)]
	}
	p.Roles, p.Scopes, p.AMR = own(p.Roles), own(p.Scopes), own(p.AMR)
	return p
}

type principalKey struct{}

// principalContext saves the allocation that context.WithValue would add.
type principalContext struct {
	context.Context
	p Principal
}

func (c *principalContext) Value(key any) any {
	if key == (principalKey{}) {
		return &c.p
	}
	return c.Context.Value(key)
}

// NewContext returns a context that carries p, as the middleware makes it. It
// is for a gRPC interceptor, after [Auth.Verify].
func NewContext(ctx context.Context, p Principal) context.Context {
	return &principalContext{ctx, p}
}

// FromContext returns the principal that the middleware found. The copy is the
// caller's own. For a guest, ok is false.
func FromContext(ctx context.Context) (p Principal, ok bool) {
	found, ok := ctx.Value(principalKey{}).(*Principal)
	if !ok {
		return Principal{}, false
	}
	return found.detached(), true
}
