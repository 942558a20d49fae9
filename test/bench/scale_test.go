package bench

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/memstore"
)

// A filler opens a store, and returns a way to add n more users with a copy of a session.
type filler func(t *testing.T) (auth.Store, func(model auth.SessionRecord, n int))

func fillByCalls(t *testing.T, store auth.Store) (auth.Store, func(auth.SessionRecord, int)) {
	return store, func(model auth.SessionRecord, n int) {
		times(t, n, func(i int) error {
			r := model
			r.UserID = fmt.Sprintf("%s-%d", userID(i%10_000), i) // among the measured users in any order by id
			return store.CreateSession(context.Background(), r)
		})
	}
}

func fillPostgres(t *testing.T) (auth.Store, func(auth.SessionRecord, int)) {
	pool, store := openPostgres(t)
	return store, func(model auth.SessionRecord, n int) {
		execute(t, pool, fmt.Sprintf(`INSERT INTO auth.auth_sessions
			SELECT version, generation, rotated_at, expires_at, deadline, sweep_at,
				'user-' || lpad((i * 10000::bigint / %d)::text, 8, '0') || '-' || i, id, secret_hash, retry_hash, data
			FROM auth.auth_sessions, generate_series(1, %[1]d) i WHERE user_id = '%s'`, n, model.UserID), `VACUUM ANALYZE`, `CHECKPOINT`)
	}
}

// atScale returns refresh, list and revoke-all on 10,000 users of a store with so many sessions.
func atScale(t *testing.T, open filler, sessions int) []contender {
	store, fill := open(t)
	ctx, a := context.Background(), newAuth(t, store, hs256())
	tokens := signIn(t, a, sized(10_000, 50))
	model, err := store.GetSession(ctx, tokens[0].UserID, tokens[0].SessionID)
	require.NoError(t, err)
	fill(model, sessions-len(tokens))

	all := []contender{ourRefresh(a, tokens), {op: func(i int) error {
		list, err := a.Sessions(ctx, userID(i*7919%len(tokens)))
		if err == nil && len(list) != 1 {
			err = errors.New("the user's session is not listed")
		}
		return err
	}}, {op: func(i int) error {
		r := model
		r.UserID = fmt.Sprintf("%s-revoked-%d", userID(i*7919%len(tokens)), i)
		return errors.Join(store.CreateSession(ctx, r), a.RevokeAll(ctx, r.UserID))
	}}}
	for i := range all {
		all[i].name = fmt.Sprintf("itself at %d", sessions)
	}
	return all
}

func TestMillionSessions(t *testing.T) {
	for _, store := range []struct {
		name string
		open filler
	}{
		{"memstore", func(t *testing.T) (auth.Store, func(auth.SessionRecord, int)) { return fillByCalls(t, memstore.New()) }},
		{"pgstore", fillPostgres},
		{"redisstore", func(t *testing.T) (auth.Store, func(auth.SessionRecord, int)) {
			_, store := openRedis(t)
			return fillByCalls(t, store)
		}},
	} {
		t.Run(store.name, func(t *testing.T) {
			large, small := atScale(t, store.open, sized(1_000_000, 200)), atScale(t, store.open, sized(100_000, 100))
			for i, work := range []string{"Refresh", "List", "Create and revoke all"} {
				r := race(t, callers, 250*time.Millisecond, large[i], small[i])
				reportTime(work+" at a million sessions, "+store.name, r[0], r[1], 1.5)
			}
		})
	}
}
