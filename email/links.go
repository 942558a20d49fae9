package email

import (
	"context"
	"errors"
	"strings"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/internal/secret"
)

// The kinds of ticket. They are part of the stored format.
const (
	resetTicket   = "reset"
	addressTicket = "address"
)

// grant is what a link stands for.
type grant struct {
	UserID   string `json:"userId"`
	Email    string `json:"email"`              // the account's address when the link was made
	Stamp    string `json:"stamp,omitempty"`    // if set, the link ends with the vault's stamp
	NewEmail string `json:"newEmail,omitempty"` // for a change of address
	// SessionID is the session that asked for that change. The link ends with it, so that
	// signing an intruder out leaves them no way to take the account.
	SessionID string `json:"sessionId,omitempty"`
}

func errDeadLink() error {
	return core.Explain(auth.ErrInvalidCode, "This link is wrong, used or expired. Ask for a new one.")
}

// linkError words the errors that mean a dead link alike.
func linkError(err error) error {
	if errors.Is(err, auth.ErrInvalidCode) || errors.Is(err, auth.ErrNotFound) || errors.Is(err, auth.ErrSessionEnded) {
		return errDeadLink()
	}
	return err
}

// check refuses a grant that the account has outlived.
func (g grant) check(u *auth.User, v *inside.Vault) error {
	if u.Disabled || u.Email != g.Email || g.Stamp != "" && g.Stamp != v.Stamp {
		return errDeadLink()
	}
	return nil
}

// peek returns a live link's grant and user, and spends nothing.
func (s *Service) peek(ctx context.Context, ticket, token string) (g grant, u auth.User, err error) {
	if err := s.core.PeekTicket(ctx, ticket, strings.TrimSpace(token), &g); err != nil {
		return g, u, linkError(err)
	}
	u, vault, err := s.core.Account(ctx, g.UserID)
	if err == nil {
		err = core.CheckLive(ctx, s.auth, g.UserID, g.SessionID)
	}
	if err != nil {
		return g, u, linkError(err)
	}
	return g, u, g.check(&u, &vault)
}

func (s *Service) spend(ctx context.Context, ticket, token string, use func() error) error {
	return linkError(s.core.SpendTicket(ctx, ticket, strings.TrimSpace(token), new(grant), use))
}

// linkMail stores a grant and returns the mail with its link.
func (s *Service) linkMail(ctx context.Context, kind Kind, u auth.User, g grant) (*Message, error) {
	ticket, p, to := addressTicket, s.verify, u.Email
	switch kind {
	case KindReset:
		ticket, p = resetTicket, s.reset
	case KindChange:
		to = g.NewEmail
	}
	token := secret.Token()
	if err := s.core.PutTicket(ctx, ticket, token, g, p.ttl); err != nil {
		return nil, err
	}
	query := p.url.Query()
	query.Set("token", token)
	p.url.RawQuery = query.Encode()
	return s.templates.render(kind, to, view{Name: u.Name, Email: u.Email, NewEmail: g.NewEmail, Link: p.url.String(), ValidFor: inWords(p.ttl)})
}

// mailHolder queues a mail to the account that has an address. On the request's path
// it does the same work whether or not there is one.
func (s *Service) mailHolder(ctx context.Context, kind Kind, typed string, d auth.Device,
	compose func(context.Context, auth.User, inside.Vault) (*Message, error),
) error {
	address, err := parseAddress(typed)
	if err != nil {
		return err
	}
	if err := s.core.LimitMail(ctx, string(kind), address, d); err != nil {
		return err
	}
	return s.outbox.add(job{kind: kind, device: d, compose: func(ctx context.Context, j *job) (*Message, error) {
		u, vault, err := s.core.AccountByName(ctx, address)
		switch {
		case errors.Is(err, auth.ErrNotFound), err == nil && u.Disabled:
			return nil, nil
		case err != nil:
			return nil, err
		}
		j.userID = u.ID
		return compose(ctx, u, vault)
	}})
}
