package auth

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/auth/auth/internal/inside"
)

// Principal is who a request comes from.
type Principal struct {
	UserID    string
	SessionID string
	// ClientID is the OAuth client or service that calls. One that calls for itself
	// has no UserID.
	ClientID string
	// ThirdParty marks the token of a third-party client, or a client's own. It has no
	// roles, and opens only routes that ask for a scope that it has.
	ThirdParty bool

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

// CheckScopes returns [ErrInsufficientScope] unless the principal has all the scopes.
// A third party must be asked for at least one.
func (p Principal) CheckScopes(scopes ...string) error {
	if p.ThirdParty && len(scopes) == 0 {
		return explain(ErrInsufficientScope, "A third-party client's token does not open this route.")
	}
	for _, s := range scopes {
		if !p.HasScope(s) {
			return explain(ErrInsufficientScope, "The access token lacks the scope %s.", s)
		}
	}
	return nil
}

// of returns p as the principal of a client's token.
func (p Principal) of(clientID, party string) Principal {
	p.ClientID, p.ThirdParty = clientID, party != ""
	if p.ThirdParty {
		p.Roles = nil
	}
	if party == inside.PartyClient {
		p.UserID = ""
	}
	return p
}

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

// detach gives p lists of its own, in room if they fit, and else in one allocation.
func (p *Principal) detach(room []string) {
	n := len(p.Roles) + len(p.Scopes) + len(p.AMR)
	if n == 0 {
		return
	}
	all := room
	if cap(all) < n {
		all = make([]string, 0, n)
	}
	own := func(list []string) []string {
		if len(list) == 0 {
			return nil
		}
		all = append(all, list...)
		return all[len(all)-len(list) : len(all) : len(all)]
	}
	p.Roles, p.Scopes, p.AMR = own(p.Roles), own(p.Scopes), own(p.AMR)
}

// holder is a principal that is not put together yet. A request passes these two
// pointers into the caches around, and copies only what its handler asks for.
type holder struct {
	shared *Principal
	token  *goodToken // has the scopes and the expiry, unless it is nil
}

// principal returns a copy that shares nothing.
func (h holder) principal() (p Principal) {
	if h.shared == nil {
		return p
	}
	if p = *h.shared; h.token != nil {
		p.Scopes, p.ExpiresAt = h.token.scopes, h.token.expiresAt
	}
	p.detach(nil)
	return p
}

func (h holder) checkScopes(scopes []string) error {
	if len(scopes) == 0 && !h.shared.ThirdParty {
		return nil
	}
	p := Principal{ThirdParty: h.shared.ThirdParty, Scopes: h.shared.Scopes}
	if h.token != nil {
		p.Scopes = h.token.scopes
	}
	return p.CheckScopes(scopes...)
}

type principalKey struct{}

// principalContext saves the allocation that context.WithValue would add.
type principalContext struct {
	context.Context
	holder holder
}

func (c *principalContext) Value(key any) any {
	if _, ok := key.(principalKey); ok {
		return &c.holder
	}
	return c.Context.Value(key)
}

// onRequest returns a copy of r that carries the principal, in one allocation.
func (h holder) onRequest(r *http.Request) *http.Request {
	both := &struct {
		ctx     principalContext
		request http.Request
	}{ctx: principalContext{r.Context(), h}}
	both.request = *r.WithContext(&both.ctx)
	return &both.request
}

// NewContext returns a context that carries p, as the middleware makes it. It
// is for a gRPC interceptor, after [Auth.Verify].
func NewContext(ctx context.Context, p Principal) context.Context {
	return &principalContext{ctx, holder{shared: &p}}
}

// FromContext returns the principal that the middleware found. The copy is the
// caller's own. For a guest, ok is false.
func FromContext(ctx context.Context) (p Principal, ok bool) {
	found, ok := ctx.Value(principalKey{}).(*holder)
	if !ok {
		return Principal{}, false
	}
	return found.principal(), true
}
