package password

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/internal/text"
)

// Registration is what a new user has typed. It needs Email or Username, or both.
type Registration struct {
	Email    string
	Username string
	Name     string // optional
	Password string `json:"-"`
	Device   auth.Device

	_ [0]func() // not comparable, so that it can gain any field
}

// Format prints who registers, and not the password.
func (r Registration) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprintf(f, "registration of address %q, username %q", r.Email, r.Username)
}

// LogValue logs who registers, and not the password.
func (r Registration) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(r)) }

// Register creates an account and signs it in. A taken address or username gives
// [auth.ErrConflict], and a refused password [ErrWeak]. If only the sign-in fails,
// the account stays and its owner can log in. With [auth.Config.RequireVerifiedEmail]
// it needs an address.
func (s *Service) Register(ctx context.Context, r Registration) (auth.Tokens, error) {
	u, err := r.user()
	if err != nil {
		return auth.Tokens{}, err
	}
	if u.Email == "" && s.core.RequiresVerifiedEmail() {
		return auth.Tokens{}, core.Explain(auth.ErrInvalidInput, "An e-mail address is required.")
	}
	if err := s.checkNew(r.Password); err != nil {
		return auth.Tokens{}, err
	}
	if err := s.core.LimitSignUp(ctx, r.Device); err != nil {
		return auth.Tokens{}, err
	}
	hash, err := s.hashNew(ctx, r.Password, u)
	if err != nil {
		return auth.Tokens{}, err
	}
	if s.core.RequiresVerifiedEmail() {
		if err := s.contest(ctx, u.Email, r.Password); err != nil {
			return auth.Tokens{}, err
		}
	}
	if u, err = s.create(ctx, u, hash, auth.Login{Method: methodPassword, Device: r.Device}); err != nil {
		return auth.Tokens{}, err
	}
	// The stamp counts only together with our hash: the password may have changed already.
	_, vault, err := s.core.Account(ctx, u.ID)
	if err == nil {
		err = stillHolds(&vault, hash)
	}
	switch {
	case errors.Is(err, errReplaced), errors.Is(err, auth.ErrNotFound):
		return auth.Tokens{}, auth.ErrInvalidCredentials
	case err != nil:
		return auth.Tokens{}, err
	}
	return s.signIn(ctx, u.ID, vault.Stamp, r.Device)
}

// contest marks the unverified account that has the address and another password. Told
// only to look for a mail, the address's owner would otherwise verify a squatter's account
// in good faith. It costs one hash whether or not there is such an account.
func (s *Service) contest(ctx context.Context, address, password string) error {
	holder, vault, err := s.core.AccountByName(ctx, address)
	if err != nil && !errors.Is(err, auth.ErrNotFound) {
		return err
	}
	open := err == nil && !holder.EmailVerified && vault.Find(inside.KindContested, "") == nil
	if !open {
		vault = inside.Vault{}
	}
	if _, _, err := s.verify(ctx, holder.ID, &vault, password); !errors.Is(err, auth.ErrInvalidCredentials) {
		return err
	}
	if !open {
		return nil
	}
	_, err = s.core.EditAccount(ctx, holder.ID, func(_ *auth.User, v *inside.Vault) error {
		return v.Set(inside.KindContested, "", true)
	})
	if errors.Is(err, auth.ErrNotFound) {
		return nil
	}
	return err
}

// user checks the fields ahead of the root, so that a typing mistake costs no hash
// and the policy sees them as they will be stored.
func (r Registration) user() (u auth.User, err error) {
	if strings.TrimSpace(r.Email) != "" {
		u.Email, _, err = text.Email(r.Email)
	}
	if err == nil && strings.TrimSpace(r.Username) != "" {
		u.Username, _, err = text.Username(r.Username)
	}
	if err == nil {
		u.Name, err = text.Line("name", r.Name, text.MaxNameBytes)
	}
	if err != nil {
		return auth.User{}, core.Explain(auth.ErrInvalidInput, "%v", err)
	}
	return u, checkNamed(u)
}

// checkNamed refuses a user whom no login could find.
func checkNamed(u auth.User) error {
	if strings.TrimSpace(u.Email) == "" && strings.TrimSpace(u.Username) == "" {
		return errNoName()
	}
	return nil
}

// Import creates a user with a hash from another system: bcrypt ($2a$, $2b$, $2y$),
// or Argon2id or Argon2i in PHC form. The user needs an Email or a Username. The
// hash is replaced at the first login. One that is malformed or too costly to run
// gives [auth.ErrInvalidInput], and a user who exists [auth.ErrConflict].
func (s *Service) Import(ctx context.Context, u auth.User, hash string) (auth.User, error) {
	if err := checkNamed(u); err != nil {
		return auth.User{}, err
	}
	hash, err := s.hasher.Import(hash)
	if err != nil {
		return auth.User{}, core.Explain(auth.ErrInvalidInput, "The hash cannot be imported: %s.", strings.TrimPrefix(err.Error(), "passhash: "))
	}
	return s.create(ctx, u, hash, auth.Login{Method: methodImport})
}

func (s *Service) create(ctx context.Context, u auth.User, hash string, origin auth.Login) (auth.User, error) {
	var vault inside.Vault
	if err := putHash(&vault, hash); err != nil {
		return auth.User{}, core.Outage(err)
	}
	return s.core.CreateAccount(ctx, u, vault, origin)
}
