package redisstore

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/auth/auth"
)

// A look-up key lives in another Cluster slot than its user, so no script can
// write both. The user's record alone says who holds a key; a claim only points
// to the user and names the write that made it by a random stamp. A write
//
//  1. leaves a permit, named by its stamp, in the user's slot;
//  2. claims its new keys in sorted order, so that racers cannot deadlock;
//  3. uses up the permit and writes the user, in one step;
//  4. releases the claims that it no longer needs.
//
// A claim whose user lacks the key and whose permit is gone can never come true,
// and anyone may take it over. A rival that has waited long enough removes the
// permit, which fences the writer out should it only have been paused.
const (
	permitLife  = time.Minute
	patience    = 500 * time.Millisecond // with a writer that may have crashed
	claimPoll   = 5 * time.Millisecond
	maxAttempts = 5
)

var errOvertaken = errors.New("redisstore: other writers kept overtaking a write of a user; try again")

type claimScripts struct{ permit, getClaim, swapClaim, judgeClaim, commitUser, releaseClaim *script }

func newClaimScripts() claimScripts {
	const claimLua = `
local format, user, stamp = unpack(redis.call('HMGET', KEYS[1], 'format', 'user', 'stamp'))
if format then check(format) end
`
	return claimScripts{
		// A late second copy could undo a rival's fence, so this too is sent once.
		permit: newScript("begin a write", grows, `
redis.call('SET', KEYS[1], '1', 'PX', ARGV[1])
return {'ok'}`),

		getClaim: newScript("find user", repeats, claimLua+`
return format and {'ok', user} or {'missing'}`),

		// It takes a claim that is free or has the stamp ARGV[3], or says whose it is.
		swapClaim: newScript("claim key", grows, claimLua+`
if format and stamp ~= ARGV[3] then return {'ok', user, stamp} end
redis.call('HSET', KEYS[1], 'format', '1', 'user', ARGV[1], 'stamp', ARGV[2])
return {'ok'}`),

		judgeClaim: newScript("check claim", repeats, userLua+`
if exists(KEYS[1]) and cjson.decode(redis.call('HGET', KEYS[1], 'keys'))[ARGV[1]] then return {'conflict'} end
if ARGV[2] == 'fence' then redis.call('DEL', KEYS[2]) end
return {'ok', redis.call('EXISTS', KEYS[2]) == 1 and 'pending' or 'dead'}`),

		// It compares stamps, since a user who is deleted and made anew repeats versions.
		commitUser: newScript("write user", grows, userLua+`
local id, version, stamp, keys, data, base, needsPermit = unpack(ARGV)
local current = exists(KEYS[1]) and redis.call('HGET', KEYS[1], 'stamp') or ''
if needsPermit == '1' and redis.call('DEL', KEYS[3]) == 0 then return {'ok', 'overtaken'} end
if current ~= base then return {'ok', 'overtaken'} end
redis.call('ZADD', KEYS[2], 0, id)
redis.call('HSET', KEYS[1], 'format', '1', 'id', id, 'version', version, 'stamp', stamp, 'keys', keys, 'data', data)
return {'ok', 'written'}`),

		releaseClaim: newScript("release key", repeats, claimLua+`
if stamp == ARGV[1] then redis.call('DEL', KEYS[1]) end
return {'ok'}`),
	}
}

func (s *Store) claimKey(key string) []string { return []string{s.spreadKey("claim", key)} }

func (s *Store) permitKey(userID, stamp string) string {
	return s.bucketKey(bucketOf(userID), "permit", stamp)
}

// writeUser stores u in place of what base returns, which is nothing for a new
// user. If the write is overtaken, base decides again whether it may go on.
func (s *Store) writeUser(ctx context.Context, u auth.UserRecord, base func() (storedUser, error)) error {
	for range maxAttempts {
		old, err := base()
		if err != nil {
			return err
		}
		if err := s.tryWrite(ctx, u, old); !errors.Is(err, errOvertaken) {
			return err
		}
	}
	return errOvertaken
}

func (s *Store) tryWrite(ctx context.Context, u auth.UserRecord, old storedUser) error {
	stamp := rand.Text()
	claims, added, dropped := map[string]string{}, map[string]string{}, maps.Clone(old.claims)
	for _, key := range u.Keys {
		if claims[key] = old.claims[key]; claims[key] == "" {
			claims[key], added[key] = stamp, stamp
		}
		delete(dropped, key)
	}
	encoded, err := json.Marshal(claims)
	if err != nil {
		return err
	}
	if err := s.claimAll(ctx, u.ID, stamp, slices.Sorted(maps.Keys(added))); err != nil {
		if errors.Is(err, auth.ErrConflict) {
			s.release(ctx, added)
		}
		return err
	}

	keys := []string{s.userKey(u.ID), s.indexKey(bucketOf(u.ID))}
	if len(added) > 0 {
		keys = append(keys, s.permitKey(u.ID, stamp))
	}
	reply, err := s.run(ctx, s.lua.commitUser, keys, u.ID, u.Version, stamp, string(encoded), string(u.Data), old.stamp, len(added) > 0)
	if err != nil {
		return err // The user may have been written, so the claims must stay.
	}
	if reply[0] != "written" {
		s.release(ctx, added)
		return errOvertaken
	}
	s.release(ctx, dropped)
	return nil
}

func (s *Store) claimAll(ctx context.Context, userID, stamp string, keys []string) error {
	if len(keys) == 0 {
		return nil
	}
	if _, err := s.run(ctx, s.lua.permit, []string{s.permitKey(userID, stamp)}, permitLife.Milliseconds()); err != nil {
		return err
	}
	for _, key := range keys {
		if err := s.claim(ctx, key, userID, stamp); err != nil {
			return err
		}
	}
	return nil
}

// claim points key to a user, or returns ErrConflict if a user holds it.
func (s *Store) claim(ctx context.Context, key, userID, stamp string) error {
	var dead, rival string
	var since time.Time
	for {
		other, err := s.run(ctx, s.lua.swapClaim, s.claimKey(key), userID, stamp, dead)
		if err != nil || len(other) == 0 {
			return err
		}
		if other[1] != rival {
			rival, since = other[1], time.Now()
		}
		action := "look"
		if time.Since(since) >= patience {
			action = "fence"
		}
		verdict, err := s.run(ctx, s.lua.judgeClaim, []string{s.userKey(other[0]), s.permitKey(other[0], rival)}, key, action)
		if err != nil {
			return err
		}
		if verdict[0] == "dead" {
			dead = rival
			continue
		}
		select {
		case <-ctx.Done(): // The next call reports it.
		case <-time.After(claimPoll):
		}
	}
}

// release removes claims that still have the given stamps. It only tidies up:
// one that stays behind blocks nobody.
func (s *Store) release(ctx context.Context, claims map[string]string) {
	for key, stamp := range claims {
		if _, err := s.run(ctx, s.lua.releaseClaim, s.claimKey(key), stamp); err != nil {
			return
		}
	}
}
