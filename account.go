package auth

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"

	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/internal/secret"
	"github.com/auth/auth/internal/text"
)

const (
	accountFormat   = 1
	maxAccountBytes = 256 << 10

	emailKey    = "email:"
	usernameKey = "username:"
)

// account is a user with the private part and the state of the record.
type account struct {
	User
	vault   inside.Vault
	version int64
	keys    []string
}

// accountData is the JSON in UserRecord.Data.
type accountData struct {
	Format int `json:"v"`
	User
	Vault inside.Vault `json:"vault"`
}

func decodeAccount(r UserRecord) (account, error) {
	var d accountData
	if err := decodeData("user", r.Data, &d, &d.Format, accountFormat); err != nil {
		return account{}, err
	}
	d.ID = r.ID
	return account{d.User, d.Vault, r.Version, r.Keys}, nil
}

// record checks the account, puts its text in the stored form, and encodes it.
func (acc *account) record() (UserRecord, error) {
	keys, err := acc.tidy()
	if err != nil {
		return UserRecord{}, badInput(err)
	}
	if _, err := acc.claims().encode(); err != nil {
		return UserRecord{}, err
	}
	for _, c := range acc.vault.Credentials {
		if c.ID != "" {
			keys = append(keys, credentialKey(c.Kind, c.ID))
		}
	}
	data, err := json.Marshal(accountData{accountFormat, acc.User, acc.vault})
	switch {
	case err != nil:
		return UserRecord{}, explain(ErrInvalidInput, "The user does not encode as JSON: %v.", err)
	case len(data) > maxAccountBytes:
		return UserRecord{}, explain(ErrInvalidInput, "The account would take more than the limit of %d bytes.", maxAccountBytes)
	}
	return UserRecord{ID: acc.ID, Version: acc.version, Keys: keys, Data: data}, nil
}

// credentialKey hashes the id, which may be long.
func credentialKey(kind, id string) string { return kind + ":" + secret.Digest(id) }

// tidy returns the look-up keys, or a sentence about what is wrong.
func (u *User) tidy() (keys []string, err error) {
	for _, field := range []struct {
		value  *string
		prefix string
		parse  func(string) (string, string, error)
	}{{&u.Email, emailKey, text.Email}, {&u.Username, usernameKey, text.Username}} {
		if *field.value = strings.TrimSpace(*field.value); *field.value != "" {
			var key string
			if *field.value, key, err = field.parse(*field.value); err != nil {
				return nil, err
			}
			keys = append(keys, field.prefix+key)
		}
	}
	u.EmailVerified = u.EmailVerified && u.Email != ""
	if u.Name, err = text.Line("name", u.Name, text.MaxNameBytes); err != nil {
		return nil, err
	}
	if u.Picture, err = text.Line("picture URL", u.Picture, maxURLBytes); err != nil || u.Picture == "" {
		return keys, err
	}
	if p, err := url.Parse(u.Picture); err != nil || p.Host == "" || p.Scheme != "https" && p.Scheme != "http" {
		return nil, errors.New("The picture must be an http or https URL.") //nolint:revive,staticcheck // a sentence for a person
	}
	return keys, nil
}

func (u *User) claims() Claims {
	return Claims{Email: u.Email, EmailVerified: u.EmailVerified, Name: u.Name, Picture: u.Picture, Roles: u.Roles, Extra: u.Extra}
}

// sessionClaims is nil for no account.
func (acc *account) sessionClaims() *Claims {
	if acc == nil {
		return nil
	}
	return new(acc.claims())
}

// bind makes a proof end with the account or its stamp.
func (acc *account) bind(p inside.Proof) inside.Proof {
	p.Account, p.Stamp = true, acc.vault.Stamp
	return p
}

func errNoUser() error { return explain(ErrNotFound, "There is no such user.") }

func foundAccount(r UserRecord, err error) (account, error) {
	switch {
	case errors.Is(err, ErrNotFound):
		return account{}, errNoUser()
	case err != nil:
		return account{}, err
	}
	return decodeAccount(r)
}

func (a *Auth) account(ctx context.Context, id string) (account, error) {
	if checkID("user id", id) != nil {
		return account{}, errNoUser()
	}
	return foundAccount(a.store.getUser(ctx, id))
}

func (a *Auth) accountByName(ctx context.Context, name string) (account, error) {
	key := nameKey(name)
	if key == "" {
		return account{}, errNoUser()
	}
	return foundAccount(a.store.findUser(ctx, key))
}

// nameKey returns the look-up key of an address or username, or "" if it is neither.
func nameKey(name string) string {
	if _, key, err := text.Email(name); err == nil {
		return emailKey + key
	}
	if _, key, err := text.Username(name); err == nil {
		return usernameKey + key
	}
	return ""
}

func (a *Auth) createAccount(ctx context.Context, acc account, origin Login) (account, error) {
	if err := checkNotReserved(acc.ID); err != nil {
		return account{}, err
	}
	acc.ID, acc.vault.Stamp = cmp.Or(acc.ID, secret.ID()), secret.ID()
	// Not 1: a slow write to a deleted account must miss a new one with the same id.
	acc.version = 1 + rand.Int64N(1<<40)
	if err := checkID("user id", acc.ID); err != nil {
		return account{}, err
	}
	if acc.CreatedAt.IsZero() {
		acc.CreatedAt = a.now()
	}
	acc.CreatedAt = storeTime(acc.CreatedAt)
	r, err := acc.record()
	if err != nil {
		return account{}, err
	}
	if err := a.store.createUser(ctx, r); errors.Is(err, ErrConflict) {
		return account{}, cmp.Or(a.takenKey(ctx, r.Keys, ""), error(explain(ErrConflict, "This account exists already.")))
	} else if err != nil {
		return account{}, err
	}
	a.emit(ctx, Event{Type: EventRegistered, UserID: acc.ID, Method: origin.Method, Device: origin.Device})
	return decodeAccount(r)
}

// editAccount applies edit atomically and returns the result.
func (a *Auth) editAccount(ctx context.Context, id string, edit func(*account) error) (account, error) {
	var r UserRecord
	err := untilWon(ctx, func() error {
		acc, err := a.account(ctx, id)
		if err != nil {
			return err
		}
		old := acc.User
		if err := edit(&acc); err != nil {
			return err
		}
		acc.ID, acc.CreatedAt = old.ID, old.CreatedAt
		if address, _, _ := text.Email(acc.Email); address != old.Email && !sameMailbox(address, old.Email) {
			acc.EmailVerified = acc.EmailVerified && !old.EmailVerified
			acc.vault.Stamp = secret.ID() // the old address's links stay void if it ever comes back
		}
		if r, err = acc.record(); err != nil {
			return err
		}
		switch err := a.store.updateUser(ctx, r); {
		case errors.Is(err, ErrNotFound):
			return errNoUser()
		case !errors.Is(err, ErrConflict):
			return err
		}
		added := slices.DeleteFunc(r.Keys, func(key string) bool { return slices.Contains(acc.keys, key) })
		return cmp.Or(a.takenKey(ctx, added, id), errLostRace)
	})
	if err != nil {
		return account{}, err
	}
	r.Version++
	return decodeAccount(r)
}

// takenKey explains a conflict, or returns nil if nobody but self holds the keys.
func (a *Auth) takenKey(ctx context.Context, keys []string, self string) error {
	for _, key := range keys {
		holder, err := a.store.findUser(ctx, key)
		switch {
		case errors.Is(err, ErrNotFound), err == nil && holder.ID == self:
		case err != nil:
			return err
		case strings.HasPrefix(key, emailKey):
			return explain(ErrConflict, "An account with this e-mail address exists already.")
		case strings.HasPrefix(key, usernameKey):
			return explain(ErrConflict, "This username is taken.")
		default:
			return explain(ErrConflict, "This way of signing in belongs to another account.")
		}
	}
	return nil
}
