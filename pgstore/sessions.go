package pgstore

import (
	"bytes"
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/auth/auth"
)

const sessionColumns = `user_id, id, version, data, secret_hash, generation, retry_hash, rotated_at, expires_at, deadline`

func scanSession(row pgx.CollectableRow) (r auth.SessionRecord, err error) {
	var rotatedAt, expiresAt, deadline int64
	err = row.Scan(&r.UserID, &r.ID, &r.Version, &r.Data, &r.SecretHash, &r.Generation, &r.RetryHash, &rotatedAt, &expiresAt, &deadline)
	r.RotatedAt, r.ExpiresAt, r.Deadline = time.UnixMilli(rotatedAt), time.UnixMilli(expiresAt), time.UnixMilli(deadline)
	return r, err
}

// CreateSession implements [auth.SessionStore].
func (s *Store) CreateSession(ctx context.Context, r auth.SessionRecord) error {
	return s.write(ctx, auth.ErrConflict, `INSERT INTO {schema}.auth_sessions (`+sessionColumns+`, sweep_at)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $9)
		ON CONFLICT (user_id, id) DO NOTHING RETURNING true`,
		r.UserID, r.ID, r.Version, notNull(r.Data), notNull(r.SecretHash), r.Generation, notNull(r.RetryHash),
		r.RotatedAt.UnixMilli(), r.ExpiresAt.UnixMilli(), r.Deadline.UnixMilli())
}

// GetSession implements [auth.SessionStore].
func (s *Store) GetSession(ctx context.Context, userID, id string) (auth.SessionRecord, error) {
	return one(ctx, s, auth.ErrNotFound, scanSession,
		`SELECT `+sessionColumns+` FROM {schema}.auth_sessions WHERE user_id = $1 AND id = $2`, userID, id)
}

// RotateSession implements [auth.SessionStore].
func (s *Store) RotateSession(ctx context.Context, r auth.Rotation) (auth.SessionRecord, error) {
	scan := func(row pgx.CollectableRow) (auth.SessionRecord, error) {
		next := auth.SessionRecord{
			UserID: r.UserID, ID: r.ID, SecretHash: bytes.Clone(r.SecretHash), Generation: r.Generation + 1,
			RetryHash: bytes.Clone(r.RetryHash), RotatedAt: r.Now,
		}
		var expiresAt, deadline int64
		err := row.Scan(&next.Version, &next.Data, &expiresAt, &deadline)
		next.ExpiresAt, next.Deadline = time.UnixMilli(expiresAt), time.UnixMilli(deadline)
		return next, err
	}
	// Unless the session's life shrinks, no indexed value changes.
	return one(ctx, s, auth.ErrConflict, scan, `UPDATE {schema}.auth_sessions
		SET generation = $4::bigint + 1, retry_hash = $5, rotated_at = $6,
			expires_at = least($7, deadline), sweep_at = least($7, deadline, sweep_at)
		WHERE user_id = $1 AND id = $2 AND secret_hash = $3 AND generation <= $4 AND expires_at > $6
		RETURNING version, data, expires_at, deadline`,
		r.UserID, r.ID, notNull(r.SecretHash), r.Generation, notNull(r.RetryHash), r.Now.UnixMilli(), r.ExpiresAt.UnixMilli())
}

// UpdateSession implements [auth.SessionStore].
func (s *Store) UpdateSession(ctx context.Context, userID, id string, version int64, data []byte) error {
	// The lock in "found" tells a concurrent delete from a concurrent update.
	updated, err := one(ctx, s, auth.ErrNotFound, pgx.RowTo[bool], `WITH found AS (
			SELECT id FROM {schema}.auth_sessions WHERE user_id = $1 AND id = $2 FOR UPDATE),
		written AS (
			UPDATE {schema}.auth_sessions SET version = version + 1, data = $4
			WHERE user_id = $1 AND id = (SELECT id FROM found) AND version = $3 RETURNING true)
		SELECT EXISTS (SELECT 1 FROM written) FROM found`, userID, id, version, notNull(data))
	if err == nil && !updated {
		return auth.ErrConflict
	}
	return err
}

// ListSessions implements [auth.SessionStore].
func (s *Store) ListSessions(ctx context.Context, userID string) ([]auth.SessionRecord, error) {
	return all(ctx, s, scanSession, `SELECT `+sessionColumns+` FROM {schema}.auth_sessions WHERE user_id = $1`, userID)
}

// DeleteSession implements [auth.SessionStore].
func (s *Store) DeleteSession(ctx context.Context, userID, id string) error {
	return s.write(ctx, auth.ErrNotFound,
		`DELETE FROM {schema}.auth_sessions WHERE user_id = $1 AND id = $2 RETURNING true`, userID, id)
}

// DeleteSessions implements [auth.SessionStore].
func (s *Store) DeleteSessions(ctx context.Context, userID, keep string) ([]string, error) {
	return all(ctx, s, pgx.RowTo[string],
		`DELETE FROM {schema}.auth_sessions WHERE user_id = $1 AND id <> $2 RETURNING id`, userID, keep)
}

// SweepSessions implements [auth.SessionStore].
func (s *Store) SweepSessions(ctx context.Context, now time.Time) error {
	// A session that is due has either expired or been refreshed since.
	return s.sweep(ctx, now, `WITH due AS (
			SELECT user_id, id, expires_at FROM {schema}.auth_sessions WHERE sweep_at <= $1
			ORDER BY sweep_at LIMIT $2 FOR UPDATE SKIP LOCKED),
		gone AS (
			DELETE FROM {schema}.auth_sessions
			WHERE (user_id, id) IN (SELECT user_id, id FROM due WHERE expires_at <= $1) RETURNING true),
		put_off AS (
			UPDATE {schema}.auth_sessions SET sweep_at = expires_at
			WHERE (user_id, id) IN (SELECT user_id, id FROM due WHERE expires_at > $1) RETURNING true)
		SELECT count(*) FROM due`)
}
