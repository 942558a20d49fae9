package stores

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
)

type verb string

const (
	create    verb = "create"
	read      verb = "read"
	rotate    verb = "rotate"
	revoke    verb = "revoke"
	revokeAll verb = "revoke all"
	put       verb = "put"
	take      verb = "take"
)

// A request's mark is unique, so a reply shows whose write it saw.
type request struct {
	verb       verb
	generation int64
	mark       string
}

type reply struct {
	ok         bool
	generation int64
	mark       string
}

// state is one session and one ticket, each as a read of it would reply.
type state struct{ session, ticket reply }

// apply is the contract of [auth.Store] for calls made one at a time.
func (s state) apply(r request) (state, reply) {
	done := reply{ok: true}
	switch {
	case r.verb == read:
		return s, s.session
	case r.verb == take:
		return state{session: s.session}, s.ticket
	case r.verb == put && !s.ticket.ok:
		s.ticket = reply{ok: true, mark: r.mark}
		return s, done
	case r.verb == create && !s.session.ok:
		s.session = reply{true, 1, r.mark}
		return s, done
	case r.verb == rotate && s.session.ok && s.session.generation <= r.generation:
		s.session = reply{true, r.generation + 1, r.mark}
		return s, s.session
	case (r.verb == revoke || r.verb == revokeAll) && s.session.ok:
		return state{ticket: s.ticket}, done
	}
	return s, reply{}
}

func judge(history []porcupine.Operation) porcupine.CheckResult {
	return porcupine.CheckOperationsTimeout(porcupine.Model{
		Init: func() any { return state{} },
		Step: func(s, in, out any) (bool, any) {
			next, want := s.(state).apply(in.(request))
			return out.(reply) == want, next
		},
	}, history, patience)
}

func send(ctx context.Context, store auth.Store, id string, now time.Time, r request) (out reply, err error) {
	hash, later, mark := bytes.Repeat([]byte{7}, 32), now.Add(time.Hour), []byte(r.mark)
	var s auth.SessionRecord
	switch r.verb {
	case create:
		err = store.CreateSession(ctx, auth.SessionRecord{
			UserID: id, ID: id, Version: 1, Data: []byte("{}"), SecretHash: hash, Generation: 1, RetryHash: mark,
			RotatedAt: now, ExpiresAt: later, Deadline: later,
		})
	case read:
		s, err = store.GetSession(ctx, id, id)
	case rotate:
		s, err = store.RotateSession(ctx, auth.Rotation{
			UserID: id, ID: id, SecretHash: hash, Generation: r.generation, RetryHash: mark, Now: now, ExpiresAt: later,
		})
	case revoke:
		err = store.DeleteSession(ctx, id, id)
	case revokeAll:
		ids, err := store.DeleteSessions(ctx, id, "")
		return reply{ok: len(ids) > 0}, err
	case put:
		err = store.CreateTicket(ctx, id, mark, now, later)
	case take:
		s.RetryHash, err = store.TakeTicket(ctx, id, now)
	}
	if errors.Is(err, auth.ErrNotFound) || errors.Is(err, auth.ErrConflict) {
		return reply{}, nil
	}
	return reply{true, s.Generation, string(s.RetryHash)}, err
}

func historiesAreLinearizable(t *testing.T, b *backend) {
	const rounds, clients, steps = 10, 6, 40
	stores := []auth.Store{b.connect(t).store(t, mainSpace), b.connect(t).store(t, mainSpace)}
	mixes := [][]verb{{create, create, read, rotate, rotate, rotate, rotate, revoke, revokeAll}, {put, take}}
	type outcome struct {
		verb verb
		ok   bool
	}
	outcomes, overlaps := map[outcome]bool{}, 0
	for round := range rounds {
		var ticks atomic.Int64
		history := make([]porcupine.Operation, clients*steps)
		each(t, clients, clients, func(c int) error {
			random, verbs := rand.New(rand.NewPCG(uint64(round), uint64(c))), mixes[round%len(mixes)]
			generation := int64(1)
			for i := c * steps; i < (c+1)*steps; i++ {
				r := request{verbs[random.IntN(len(verbs))], generation, fmt.Sprintf("%032d", i)}
				called := ticks.Add(1)
				out, err := send(t.Context(), stores[c%len(stores)], fmt.Sprint("round", round), b.clock.Now(), r)
				if err != nil {
					return err
				}
				history[i] = porcupine.Operation{ClientId: c, Input: r, Call: called, Output: out, Return: ticks.Add(1)}
				generation = max(out.generation, 1)
			}
			return nil
		})
		require.Equal(t, porcupine.Ok, judge(history), "round %d: %v", round, history)
		for _, op := range history {
			outcomes[outcome{op.Input.(request).verb, op.Output.(reply).ok}] = true
			if op.Return > op.Call+1 {
				overlaps++
			}
		}
	}
	assert.Len(t, outcomes, 14, "each of the seven calls both won and lost")
	assert.Greater(t, overlaps, rounds*steps, "the calls were concurrent")
}

func TestModel_RejectsBadHistories(t *testing.T) {
	op := func(from, to int64, r request, out reply) porcupine.Operation {
		return porcupine.Operation{Call: from, Return: to, Input: r, Output: out}
	}
	done := reply{ok: true}
	before := []porcupine.Operation{op(1, 2, request{create, 0, "s"}, done), op(3, 4, request{put, 0, "t"}, done)}
	rotated := op(5, 8, request{rotate, 1, "a"}, reply{true, 2, "a"})
	revoked := op(5, 8, request{verb: revokeAll}, done)
	taken := op(5, 8, request{verb: take}, reply{true, 0, "t"})

	// In each, the last call is legal if it fails and illegal if it gets this reply.
	for name, c := range map[string][]porcupine.Operation{
		"a fork":                       {rotated, op(6, 7, request{rotate, 1, "b"}, reply{true, 2, "b"})},
		"a rotation after revocation":  {revoked, op(9, 10, request{rotate, 1, "b"}, reply{true, 2, "b"})},
		"a stale read":                 {revoked, op(9, 10, request{verb: read}, reply{true, 1, "s"})},
		"two winners of a revocation":  {revoked, op(6, 7, request{verb: revoke}, done)},
		"a ticket that is taken twice": {taken, op(6, 7, request{verb: take}, reply{true, 0, "t"})},
	} {
		history := slices.Concat(before, c)
		assert.Equal(t, porcupine.Illegal, judge(history), name)
		history[len(history)-1].Output = reply{}
		assert.Equal(t, porcupine.Ok, judge(history), name)
	}
}
