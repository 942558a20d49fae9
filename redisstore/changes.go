package redisstore

import (
	"context"
	"crypto/rand"
	"time"

	"github.com/auth/auth"
)

const (
	maxChanges = 8192 // a reader that falls further behind gets a gap
	sweepBatch = 512  // entries that one call of a sweep looks at
)

// The log is one stream whose entries are numbered 1-0, 1-1, and so on. Each has
// a random mark, and a cursor is the number and mark of the last entry read. A
// log that was lost or rolled back uses a number again, but never a mark.
//
// The stream has no TTL and keeps its last entry, since a reader could not tell
// a log that has expired from one that was lost.
const changeLua = `
local function add(mark, expires, user, most)
	return redis.call('XADD', KEYS[1], 'MAXLEN', '~', most, '1-*', 'format', '1', 'mark', mark, 'expires', expires, 'user', user)
end
local function open(entry)
	local f = entry[2]
	check(f[2])
	return entry[1] .. '.' .. f[4], tonumber(f[6]), f[8]
end
`

type changeScripts struct{ appendChange, readChanges, sweepChanges *script }

func newChangeScripts() changeScripts {
	return changeScripts{
		// A second entry for one change is harmless. If a rollback came between
		// the two, they may share number and mark; so the time joins the mark.
		appendChange: newScript("append change", repeats, changeLua+`
add(ARGV[1] .. redis.call('TIME')[2], ARGV[2], ARGV[3], ARGV[4])
return {'ok'}`),

		// The reply is the new cursor, "gap" or "whole", and the users.
		readChanges: newScript("read changes", repeats, changeLua+`
local cursor, most = ARGV[1], ARGV[3]
local last = redis.call('XREVRANGE', KEYS[1], '+', '-', 'COUNT', 1)[1]
if not last then return {'ok', add(ARGV[2], '0', '', most) .. '.' .. ARGV[2], 'gap'} end
local tip = open(last)
if tip == cursor then return {'ok', tip, 'whole'} end

local gap, from = {'ok', tip, 'gap'}, cursor:match('^1%-(%d+)%.')
if not from or #from > 15 then return gap end
local behind = last[1]:sub(3) - from
if behind < 1 or behind > tonumber(most) then return gap end
local entries = redis.call('XRANGE', KEYS[1], '1-' .. from, '+')
if #entries ~= behind + 1 or open(entries[1]) ~= cursor then return gap end
local reply = {'ok', tip, 'whole'}
for i = 2, #entries do
	local _, _, user = open(entries[i])
	reply[#reply+1] = user
end
return reply`),

		// The newest expired entry stays: a reader's cursor may name it.
		sweepChanges: newScript("sweep changes", repeats, changeLua+`
local entries, n = redis.call('XRANGE', KEYS[1], '-', '+', 'COUNT', ARGV[2]), 0
for i, entry in ipairs(entries) do
	local _, expires, user = open(entry)
	if user ~= '' and tonumber(ARGV[1]) < expires then break end
	n = i
end
if n > 1 then redis.call('XTRIM', KEYS[1], 'MINID', entries[n][1]) end
return {'ok', n == tonumber(ARGV[2]) and 'more' or 'done'}`),
	}
}

func (s *Store) changesKey() []string { return []string{s.key("log", "changes", "all")} }

// AppendChange implements [auth.ChangeStore].
func (s *Store) AppendChange(ctx context.Context, userID string, _, expiresAt time.Time) error {
	_, err := s.run(ctx, s.lua.appendChange, s.changesKey(), rand.Text(), expiresAt.UnixMilli(), userID, maxChanges)
	return err
}

// ReadChanges implements [auth.ChangeStore].
func (s *Store) ReadChanges(ctx context.Context, cursor string) (auth.Changes, error) {
	reply, err := s.run(ctx, s.lua.readChanges, s.changesKey(), cursor, rand.Text(), maxChanges)
	if err != nil {
		return auth.Changes{}, err
	}
	return auth.Changes{Cursor: reply[0], Gap: reply[1] != "whole", UserIDs: reply[2:]}, nil
}

// SweepChanges implements [auth.ChangeStore].
func (s *Store) SweepChanges(ctx context.Context, now time.Time) error {
	for {
		reply, err := s.run(ctx, s.lua.sweepChanges, s.changesKey(), now.UnixMilli(), sweepBatch)
		if err != nil || reply[0] == "done" {
			return err
		}
	}
}
