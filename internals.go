package auth

import (
	"context"
	"log/slog"
	"net/url"
	"time"

	"github.com/auth/auth/internal/inside"
)

// Internal is for this module's other packages. A host cannot call it.
func (a *Auth) Internal(inside.Key) internals { return internals{a} } //nolint:revive // unexported, to keep it out of the API

// internals implements core.Core, where its methods are documented.
type internals struct{ a *Auth }

func (i internals) Now() time.Time                    { return i.a.now() }
func (i internals) Logger() *slog.Logger              { return i.a.log }
func (i internals) BaseURL() url.URL                  { return *i.a.base }
func (i internals) Emit(ctx context.Context, e Event) { i.a.emit(ctx, e) }

func (i internals) LogOutage(ctx context.Context, err error) { i.a.logOutage(ctx, err) }

func (i internals) CreateAccount(ctx context.Context, u User, v inside.Vault, origin Login) (User, error) {
	acc, err := i.a.createAccount(ctx, account{User: u, vault: v}, origin)
	return acc.User, err
}

func (i internals) Account(ctx context.Context, id string) (User, inside.Vault, error) {
	acc, err := i.a.account(ctx, id)
	return acc.User, acc.vault, err
}

func (i internals) AccountByName(ctx context.Context, name string) (User, inside.Vault, error) {
	acc, err := i.a.accountByName(ctx, name)
	return acc.User, acc.vault, err
}

func (i internals) EditAccount(ctx context.Context, id string, edit func(*User, *inside.Vault) error) (User, error) {
	acc, err := i.a.editAccount(ctx, id, func(acc *account) error { return edit(&acc.User, &acc.vault) })
	return acc.User, err
}

func (i internals) SignIn(ctx context.Context, l Login, p inside.Proof) (Tokens, error) {
	return i.a.signIn(ctx, l, p)
}

func (i internals) RevokeSessions(ctx context.Context, userID, keep string, why Reason) error {
	return i.a.revokeSessions(ctx, userID, keep, why)
}
