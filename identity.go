package auth

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"
	"unicode"

	"golang.org/x/oauth2"

	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/internal/text"
)

// Identity is who a provider says that someone is. Provider and Subject together
// name the person; the rest may be empty.
type Identity struct {
	Provider string `json:"provider"`
	Subject  string `json:"subject"` // up to 255 bytes

	Email         string `json:"email,omitempty"`
	EmailVerified bool   `json:"emailVerified,omitempty"` // only if the provider vouches for it
	Name          string `json:"name,omitempty"`
	Picture       string `json:"picture,omitempty"`

	// Profile is all that the provider said, for [Config.SignUpHook]. It is not stored.
	Profile Extra `json:"-"`
	// Token, if set, is kept sealed for [Auth.ProviderTokenSource].
	Token *oauth2.Token `json:"-"`
}

// Format prints whose identity it is, and no token.
func (id Identity) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "identity %q at %q", id.Subject, id.Provider)
}

// LogValue logs whose identity it is, and no token.
func (id Identity) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(id)) }

// checked drops or cuts what does not fit an account: an odd name at a provider
// is no reason to refuse its user.
func (id Identity) checked() (Identity, error) {
	if !validProviderName(id.Provider) || checkID("subject", id.Subject) != nil {
		return id, explain(ErrProvider, "The provider did not say who has signed in, in at most %d bytes of text.", maxIDBytes)
	}
	address, _, err := text.Email(id.Email)
	if err != nil {
		address = ""
	}
	id.Email, id.EmailVerified = address, id.EmailVerified && err == nil && sameMailbox(address, id.Email)
	if id.Name, err = text.Line("name", text.Clip(id.Name, text.MaxNameBytes), text.MaxNameBytes); err != nil {
		id.Name = ""
	}
	if _, err := (&User{Picture: id.Picture}).tidy(); err != nil {
		id.Picture = ""
	}
	return id, nil
}

// credentialID is unambiguous, since a provider's name has no colon.
func (id Identity) credentialID() string { return id.Provider + ":" + id.Subject }

// login returns the sign-in of id to an account that has it, or that it waits to join.
func (id Identity) login(acc account, device Device) pendingLogin {
	p := pendingLogin{Login: Login{UserID: acc.ID, Method: id.Provider, Device: device}, Proof: acc.bind(inside.Proof{})}
	if acc.vault.Find(inside.KindIdentity, id.credentialID()) == nil {
		p.Join = &pendingLink{id, id.Token}
	} else {
		p.Proof.Kind, p.Proof.ID = inside.KindIdentity, id.credentialID()
	}
	return p
}

const identityFormat = 1

// linkedIdentity is the data of an identity's credential, whose sealed part is the
// provider's token.
type linkedIdentity struct {
	Format int `json:"v"`
	Identity
	LinkedAt time.Time `json:"linkedAt"`
}

func (acc *account) identities() ([]linkedIdentity, error) {
	var all []linkedIdentity
	for _, c := range acc.vault.Credentials {
		if c.Kind == inside.KindIdentity {
			var l linkedIdentity
			if err := decodeData("identity", c.Data, &l, &l.Format, identityFormat); err != nil {
				return nil, err
			}
			all = append(all, l)
		}
	}
	return all, nil
}

// identityAt returns the account's identity at a provider, or nil. It has at most one.
func (acc *account) identityAt(provider string) (*linkedIdentity, error) {
	all, err := acc.identities()
	for i := range all {
		if all[i].Provider == provider {
			return &all[i], nil
		}
	}
	return nil, err
}

// attach adds id to the account, or brings it up to date.
func (a *Auth) attach(acc *account, id Identity) error {
	l, err := acc.identityAt(id.Provider)
	switch {
	case err != nil:
		return err
	case l == nil:
		l = &linkedIdentity{Format: identityFormat, LinkedAt: a.now()}
	case l.Subject != id.Subject:
		return explain(ErrConflict, "Another account at this provider is linked already. Unlink that one first.")
	}
	id.Name = cmp.Or(id.Name, l.Name) // Apple sends it only once
	l.Identity = id
	if err := acc.vault.Set(inside.KindIdentity, id.credentialID(), l); err != nil || id.Token == nil {
		return err
	}
	return a.keepToken(acc, acc.vault.Find(inside.KindIdentity, id.credentialID()), id.Token)
}

// SignInIdentity starts a session for an identity that the host has checked by
// other means than a [Provider], such as a Steam ticket or a native SDK's ID
// token. It finds or creates the user as a provider login does.
func (a *Auth) SignInIdentity(ctx context.Context, id Identity, device Device) (Tokens, error) {
	id, err := id.checked()
	if err != nil {
		return Tokens{}, err
	}
	acc, err := a.accountFor(ctx, id, device)
	p := id.login(acc, device)
	if err != nil {
		a.emitRefusal(ctx, p.Login, err)
		return Tokens{}, err
	}
	return a.gate(ctx, p)
}

// mayLinkByAddress decides whether a new identity joins the account that has its
// address. If either side has not proved the address, one of them may be a squatter.
// A second subject from the same provider means that the address has changed hands.
func mayLinkByAddress(id Identity, holder User, holderHasProvider bool) bool {
	return id.EmailVerified && holder.EmailVerified && !holderHasProvider && sameMailbox(id.Email, holder.Email)
}

// sameMailbox is stricter than a look-up, which forgives a keyboard's spelling. To a
// mail host, ſ and s may be two people's letters.
func sameMailbox(x, y string) bool {
	local := func(address string) string {
		name, _, _ := strings.Cut(strings.TrimSpace(address), "@")
		return strings.Map(func(r rune) rune {
			if 'A' <= r && r <= 'Z' {
				return unicode.ToLower(r)
			}
			return r
		}, name)
	}
	return nameKey(x) == nameKey(y) && local(x) == local(y)
}

// accountFor finds, links or creates the account of a checked identity. One with a
// second factor is returned without the link.
func (a *Auth) accountFor(ctx context.Context, id Identity, device Device) (acc account, err error) {
	find := func() (account, error) {
		return foundAccount(a.store.findUser(ctx, credentialKey(inside.KindIdentity, id.credentialID())))
	}
	if acc, err = find(); errors.Is(err, ErrNotFound) {
		acc, err = a.adopt(ctx, id, device)
		if !errors.Is(err, ErrConflict) && !errors.Is(err, ErrAccountExists) {
			return acc, err
		}
		// Another first login of the same person may have won.
		refusal := err
		if acc, err = find(); errors.Is(err, ErrNotFound) {
			return account{}, refusal
		}
	}
	if err != nil {
		return account{}, err
	}
	acc, err = a.editAccount(ctx, acc.ID, func(acc *account) error {
		if acc.vault.Find(inside.KindIdentity, id.credentialID()) == nil {
			return ErrNotFound
		}
		return a.attach(acc, id)
	})
	if errors.Is(err, ErrNotFound) {
		err = explain(ErrInvalidCredentials, "The account was unlinked or deleted just now. Start again.")
	}
	return acc, err
}

// adopt gives an identity that is new here its account.
func (a *Auth) adopt(ctx context.Context, id Identity, device Device) (account, error) {
	holder, err := a.accountByName(ctx, id.Email)
	if errors.Is(err, ErrNotFound) {
		acc, refusal := a.signUp(ctx, id, device)
		if !errors.Is(refusal, ErrConflict) {
			return acc, refusal
		}
		// A first login through another provider may have taken the address meanwhile.
		if holder, err = a.accountByName(ctx, id.Email); errors.Is(err, ErrNotFound) {
			return account{}, refusal
		}
	}
	if err != nil {
		return account{}, err
	}
	// Whoever has only the address must leave nothing behind on a guarded account.
	acc, err := a.join(ctx, holder.ID, id, device, func(acc *account) error {
		if holder = *acc; acc.vault.Guarded() {
			return ErrTwoFactorRequired
		}
		return nil
	})
	if errors.Is(err, ErrTwoFactorRequired) {
		return holder, nil
	}
	return acc, err
}

// join links an identity to the account that has its address, if allow agrees too.
func (a *Auth) join(ctx context.Context, userID string, id Identity, device Device, allow func(*account) error) (account, error) {
	var known bool
	acc, err := a.editAccount(ctx, userID, func(acc *account) error {
		other, err := acc.identityAt(id.Provider)
		known = other != nil && other.Subject == id.Subject
		switch {
		case err != nil:
			return err
		case !known && !mayLinkByAddress(id, acc.User, other != nil):
			return ErrAccountExists
		case acc.Disabled:
			return ErrAccountDisabled
		}
		if err := allow(acc); err != nil {
			return err
		}
		return a.attach(acc, id)
	})
	if err == nil && !known {
		a.emit(ctx, Event{Type: EventIdentityLinked, UserID: acc.ID, Method: id.Provider, Device: device})
	}
	return acc, err
}

// finishJoin makes the link that has waited for the second factor.
func (a *Auth) finishJoin(ctx context.Context, p *pendingLogin) error {
	id := p.Join.identity()
	_, err := a.join(ctx, p.Login.UserID, id, p.Login.Device, func(acc *account) error {
		if !p.Proof.HoldsFor(&acc.vault) {
			return ErrInvalidCredentials
		}
		return nil
	})
	if errors.Is(err, ErrNotFound) {
		return ErrInvalidCredentials
	}
	p.Join, p.Proof.Kind, p.Proof.ID = nil, inside.KindIdentity, id.credentialID()
	return err
}

func (a *Auth) signUp(ctx context.Context, id Identity, device Device) (account, error) {
	acc := account{User: User{Email: id.Email, EmailVerified: id.EmailVerified, Name: id.Name, Picture: id.Picture}}
	if a.signUpHook != nil {
		hook := func(ctx context.Context) error { return a.signUpHook(ctx, id, &acc.User) }
		if err := a.callHook(ctx, "Config.SignUpHook", hook); err != nil {
			return account{}, err
		}
	}
	if id.EmailVerified && !sameMailbox(acc.Email, id.Email) {
		acc.EmailVerified = false // the provider vouched for another address
	}
	if err := a.attach(&acc, id); err != nil {
		return account{}, err
	}
	return a.createAccount(ctx, acc, Login{Method: id.Provider, Device: device})
}
