package main

import (
	"context"
	"crypto/rand"
	"errors"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"golang.org/x/crypto/bcrypt"

	"github.com/auth/auth"
)

const schema = `CREATE TABLE IF NOT EXISTS members (
	id     text PRIMARY KEY,
	email  text NOT NULL UNIQUE,
	hash   text NOT NULL,
	roles  text[] NOT NULL DEFAULT '{}',
	plan   text NOT NULL DEFAULT 'free',
	banned boolean NOT NULL DEFAULT false
)`

// decoy is checked for an unknown address, which then takes as long as a known one.
var decoy = must(bcrypt.GenerateFromPassword([]byte(rand.Text()), bcrypt.DefaultCost))

// members is the host's own user table.
type members struct{ pool *pgxpool.Pool }

// check finds the member with this address and password.
func (m members) check(ctx context.Context, email, password string) (l auth.Login, err error) {
	hash := string(decoy)
	err = m.pool.QueryRow(ctx, `SELECT id, hash FROM members WHERE email = $1`, email).Scan(&l.UserID, &hash)
	if err != nil && !errors.Is(err, pgx.ErrNoRows) {
		return l, err
	}
	if bcrypt.CompareHashAndPassword([]byte(hash), []byte(password)) != nil {
		return l, auth.ErrInvalidCredentials
	}
	return l, nil
}

// claims is the claims hook. It refuses a member who is banned or gone.
func (m members) claims(ctx context.Context, s auth.Session, c *auth.Claims) error {
	var plan string
	err := m.pool.QueryRow(ctx, `SELECT email, roles, plan FROM members WHERE id = $1 AND NOT banned`, s.UserID).
		Scan(&c.Email, &c.Roles, &plan)
	if errors.Is(err, pgx.ErrNoRows) {
		return auth.ErrForbidden
	}
	c.Extra.Set("plan", plan)
	return err
}

func (m members) setRoles(ctx context.Context, id string, roles []string) error {
	return m.update(ctx, `UPDATE members SET roles = $2 WHERE id = $1`, id, roles)
}

func (m members) ban(ctx context.Context, id string) error {
	return m.update(ctx, `UPDATE members SET banned = true WHERE id = $1`, id)
}

func (m members) update(ctx context.Context, sql string, args ...any) error {
	tag, err := m.pool.Exec(ctx, sql, args...)
	if err == nil && tag.RowsAffected() == 0 {
		return auth.ErrNotFound
	}
	return err
}
