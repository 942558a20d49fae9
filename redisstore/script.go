package redisstore

import (
	"context"
	"crypto/sha1" //nolint:gosec // Redis names a script by its SHA-1.
	"encoding/hex"
	"errors"
	"fmt"

	"github.com/redis/go-redis/v9"

	"github.com/auth/auth"
)

// An effect says what a script does, and so when it may run.
type effect int

const (
	// repeats may run twice, and runs when Redis is full.
	repeats effect = iota
	// frees runs at most once, also when Redis is full: revoking must not wait for memory.
	frees
	// grows runs at most once, and is refused as a whole when Redis is full.
	grows
)

// prelude starts every script. A script answers with a list of strings, of
// which the first is "ok", "missing" or "conflict".
const prelude = `
local function check(format)
	if format ~= '1' then
		error({err = 'ERR a record is not in format 1; if a newer release wrote it, upgrade this process'})
	end
end
`

var errDamaged = errors.New("redisstore: a record is damaged; check that nothing else writes under this prefix")

type script struct {
	name, source, digest string
	effect               effect
}

// newScript never declares "no-writes", not even for a read. That makes a
// replica refuse the script, so no answer comes from stale data.
func newScript(name string, e effect, body string) *script {
	header := "#!lua flags=allow-oom"
	if e == grows {
		header = "#!lua"
	}
	source := header + prelude + body
	sum := sha1.Sum([]byte(source)) //nolint:gosec // See the import.
	return &script{name, source, hex.EncodeToString(sum[:]), e}
}

type scripts struct {
	userScripts
	claimScripts
	sessionScripts
	ticketScripts
	changeScripts
}

func newScripts() *scripts {
	return &scripts{newUserScripts(), newClaimScripts(), newSessionScripts(), newTicketScripts(), newChangeScripts()}
}

// sentOnce is a command that go-redis does not send again after a lost reply.
// The second run would see the work of the first, and answer wrongly.
type sentOnce struct{ *redis.Cmd }

// NoRetry implements [redis.Cmder].
func (sentOnce) NoRetry() bool { return true }

// run runs a script and returns the strings that follow its "ok". The call may
// outlive run, so args must hold no slice of the caller's.
func (s *Store) run(ctx context.Context, sc *script, keys []string, args ...any) ([]string, error) {
	reply, err := await(ctx, func() ([]string, error) {
		reply, err := s.send(ctx, sc, "evalsha", sc.digest, keys, args)
		if redis.HasErrorPrefix(err, "NOSCRIPT") {
			return s.send(ctx, sc, "eval", sc.source, keys, args)
		}
		return reply, err
	})
	switch {
	case err != nil:
		return nil, fmt.Errorf("redisstore: %s: %w", sc.name, err)
	case len(reply) == 0:
		return nil, errDamaged
	case reply[0] == "missing":
		return nil, auth.ErrNotFound
	case reply[0] == "conflict":
		return nil, auth.ErrConflict
	}
	return reply[1:], nil
}

func (s *Store) send(ctx context.Context, sc *script, verb, code string, keys []string, args []any) ([]string, error) {
	all := append(make([]any, 0, 3+len(keys)+len(args)), verb, code, len(keys))
	for _, key := range keys {
		all = append(all, key)
	}
	cmd := redis.NewCmd(ctx, append(all, args...)...)
	cmd.SetFirstKeyPos(3)
	var sent redis.Cmder = cmd
	if sc.effect != repeats {
		sent = sentOnce{cmd}
	}
	if err := s.client.Process(ctx, sent); err != nil {
		return nil, err
	}
	return cmd.StringSlice()
}

// await returns when call does or ctx ends. go-redis does not watch the context
// while it reads; an abandoned call ends at the client's read timeout.
func await(ctx context.Context, call func() ([]string, error)) ([]string, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if ctx.Done() == nil {
		return call()
	}
	var reply []string
	done := make(chan error, 1)
	go func() {
		var err error
		reply, err = call()
		done <- err
	}()
	select {
	case err := <-done:
		return reply, err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
