package auth

import (
	"cmp"
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/internal/secret"
)

// RefreshRotatorConfig configures [NewRefreshRotator]. Store and Secret are required.
// The fields mean what they do in [Config].
type RefreshRotatorConfig struct {
	Store      SessionStore
	Secret     []byte
	OldSecrets [][]byte

	IdleTTL      time.Duration // 7 days
	AbsoluteTTL  time.Duration // 30 days
	RetryWindow  time.Duration // 30 seconds, or [None]
	StoreTimeout time.Duration // 2 seconds
	Now          func() time.Time
}

// Format prints the configuration without its secrets.
func (RefreshRotatorConfig) Format(f fmt.State, _ rune) {
	_, _ = fmt.Fprint(f, "auth.RefreshRotatorConfig")
}

// LogValue logs the configuration without its secrets.
func (c RefreshRotatorConfig) LogValue() slog.Value { return slog.StringValue(fmt.Sprint(c)) }

// RefreshRotator keeps sessions and rotates their refresh tokens, for a host
// that makes its own access tokens. An [Auth] has one inside. It starts no
// goroutine: the host calls [SessionStore.SweepSessions] now and then.
type RefreshRotator struct {
	store                  boundedSessions
	ring                   *secret.Ring
	idle, absolute, window time.Duration
	clock                  func() time.Time
}

// NewRefreshRotator checks the configuration and returns a RefreshRotator.
func NewRefreshRotator(c RefreshRotatorConfig) (*RefreshRotator, error) {
	ring, err := secret.NewRing("RefreshRotatorConfig", c.Secret, c.OldSecrets)
	if err != nil {
		return nil, err
	}
	if c.Store == nil {
		return nil, errors.New("auth: RefreshRotatorConfig.Store is missing; memstore.New() is enough to start with")
	}
	return newRotator("RefreshRotatorConfig", ring, c)
}

func newRotator(config string, ring *secret.Ring, c RefreshRotatorConfig) (*RefreshRotator, error) {
	const day = 24 * time.Hour
	err := setDurations(config,
		duration{"IdleTTL", &c.IdleTTL, 7 * day, time.Second, 36500 * day},
		duration{"AbsoluteTTL", &c.AbsoluteTTL, max(30*day, c.IdleTTL), time.Second, 36500 * day},
		duration{"RetryWindow", &c.RetryWindow, 30 * time.Second, 0, time.Hour},
		duration{"StoreTimeout", &c.StoreTimeout, 2 * time.Second, time.Millisecond, time.Minute})
	if err != nil {
		return nil, err
	}
	return &RefreshRotator{
		store: boundedSessions{c.Store, c.StoreTimeout}, ring: ring,
		idle: c.IdleTTL, absolute: c.AbsoluteTTL, window: c.RetryWindow, clock: clockOr(c.Now),
	}, nil
}

// Start creates a session and returns its first refresh token.
func (r *RefreshRotator) Start(ctx context.Context, l Login) (string, Session, error) {
	l, err := l.checked()
	if err != nil {
		return "", Session{}, err
	}
	s, t, err := r.start(ctx, l, nil, inside.Proof{}, 0)
	if err != nil {
		return "", Session{}, err
	}
	return t.encode(r.ring), s.public(), nil
}

// Rotate spends a refresh token and returns its successor.
//
// The token before the current one gets the current one again: within the retry
// window, or at any time with the retryKey that it was spent with. The key may
// be empty. Any other old token ends the session. For the one call that ends it,
// the error wraps [ErrRefreshReuse] and the Session has its ID and UserID.
//
// [ErrInvalidRefreshToken] is final. After [ErrUnavailable], try again with the
// same token and key. The store may have rotated before it failed, so only a key
// makes a retry safe beyond the window.
func (r *RefreshRotator) Rotate(ctx context.Context, token, retryKey string) (string, Session, error) {
	t, retryHash, err := r.read(token, retryKey, "")
	if err != nil {
		return "", Session{}, err
	}
	s, retry, err := r.rotate(ctx, t, retryHash)
	if err == nil && retry {
		err = r.noteSent(ctx, t, s)
	}
	if errors.Is(err, ErrRefreshReuse) {
		switch failed := r.store.deleteSession(context.WithoutCancel(ctx), t.userID, t.sessionID); {
		case errors.Is(failed, ErrNotFound):
			return "", Session{}, ErrInvalidRefreshToken
		case failed != nil:
			return "", Session{}, failed
		}
		return "", Session{ID: t.sessionID, UserID: t.userID}, err
	}
	if err != nil {
		return "", Session{}, err
	}
	return r.successor(t), s.public(), nil
}

// SignOut ends the session of a refresh token of any generation. It succeeds if
// the session has ended already.
func (r *RefreshRotator) SignOut(ctx context.Context, token string) error {
	t, err := decodeRefreshToken(r.ring, token)
	if err != nil {
		return err
	}
	return r.end(ctx, t)
}

func (r *RefreshRotator) end(ctx context.Context, t refreshToken) error {
	if err := r.store.deleteSession(context.WithoutCancel(ctx), t.userID, t.sessionID); !errors.Is(err, ErrNotFound) {
		return err
	}
	return nil
}

func (r *RefreshRotator) now() time.Time { return storeTime(r.clock()) }

// start stores a session. A life of zero is the absolute lifetime.
func (r *RefreshRotator) start(ctx context.Context, l Login, account *Claims, p inside.Proof, life time.Duration) (*session, refreshToken, error) {
	now, life := r.now(), cmp.Or(life, r.absolute)
	t := refreshToken{
		userID: l.UserID, sessionID: secret.ID(), clientID: p.Grant.ClientID,
		generation: 1, secret: secret.Bytes(sessionSecretBytes),
	}
	s := &session{
		SessionRecord: SessionRecord{
			UserID: t.userID, ID: t.sessionID, Version: 1, SecretHash: t.secretHash(), Generation: t.generation,
			RotatedAt: now, ExpiresAt: storeTime(now.Add(min(r.idle, life))), Deadline: storeTime(now.Add(life)),
		},
		data: sessionData{
			Format: sessionFormat, CreatedAt: now, Method: l.Method, Device: l.Device, Scopes: l.Scopes,
			AMR: l.AMR, AuthTime: now, Grant: p.Grant, Account: account, Given: l.Claims,
		},
	}
	var err error
	if s.Data, err = json.Marshal(s.data); err != nil {
		return nil, t, outage(err)
	}
	return s, t, r.store.createSession(ctx, s.SessionRecord)
}

// read checks a caller's token and retry key without a call to the store.
func (r *RefreshRotator) read(token, retryKey, clientID string) (t refreshToken, retryHash []byte, err error) {
	if len(retryKey) > maxIDBytes {
		return t, nil, explain(ErrInvalidInput, "The retry key is longer than the limit of %d bytes.", maxIDBytes)
	}
	if t, err = decodeRefreshToken(r.ring, token); err == nil && t.clientID != clientID { // RFC 6749 §6
		err = explain(ErrInvalidRefreshToken, "The refresh token was issued to another client.")
	}
	if err != nil || retryKey == "" {
		return t, nil, err
	}
	// With the session's secret in the hash, a dump does not give away a weak key.
	sum := sha256.Sum256([]byte(string(t.secret) + retryKey))
	return t, sum[:], nil
}

func (r *RefreshRotator) successor(t refreshToken) string {
	t.generation++
	return t.encode(r.ring)
}

// rotate returns the session if t earns its successor, and whether an earlier call
// spent t. After ErrRefreshReuse the caller ends the session.
func (r *RefreshRotator) rotate(ctx context.Context, t refreshToken, retryHash []byte) (s *session, retry bool, err error) {
	now, secretHash := r.now(), t.secretHash()
	record, err := r.store.rotateSession(ctx, Rotation{
		UserID: t.userID, ID: t.sessionID, SecretHash: secretHash, Generation: t.generation,
		RetryHash: retryHash, Now: now, ExpiresAt: storeTime(now.Add(r.idle)),
	})
	if err == nil {
		s, err = decodeSession(record)
		return s, false, err
	}
	if !errors.Is(err, ErrConflict) {
		return nil, false, err
	}
	if s, err = r.store.loadSession(ctx, t.userID, t.sessionID, now); err == nil {
		err = r.judgeOldToken(s, t.generation, secretHash, retryHash, now)
	}
	if errors.Is(err, ErrSessionEnded) {
		return nil, false, ErrInvalidRefreshToken
	}
	return s, true, err
}

// peek returns the session of a token that a refresh without a key would accept,
// and changes nothing.
func (r *RefreshRotator) peek(ctx context.Context, token string) (*session, error) {
	t, err := decodeRefreshToken(r.ring, token)
	if err != nil {
		return nil, err
	}
	now, secretHash := r.now(), t.secretHash()
	s, err := r.store.loadSession(ctx, t.userID, t.sessionID, now)
	switch {
	case errors.Is(err, ErrUnavailable):
		return nil, err
	case err != nil, subtle.ConstantTimeCompare(secretHash, s.SecretHash) != 1,
		t.generation < s.Generation && r.judgeOldToken(s, t.generation, secretHash, nil, now) != nil:
		return nil, ErrInvalidRefreshToken
	}
	return s, nil
}

// judgeOldToken tells a retry from a theft.
func (r *RefreshRotator) judgeOldToken(s *session, generation int64, secretHash, retryHash []byte, now time.Time) error {
	within := func(start time.Time) bool { return r.window > 0 && now.Sub(start) <= r.window }
	u := s.data.Unsent
	switch {
	case subtle.ConstantTimeCompare(secretHash, s.SecretHash) != 1:
		return ErrInvalidRefreshToken
	case generation >= s.Generation:
		return outage(errors.New("the store refused to rotate a current refresh token"))
	case generation < s.Generation-1:
	case within(s.RotatedAt),
		u.Generation == s.Generation && (u.SentAt.IsZero() || within(u.SentAt)),
		len(retryHash) > 0 && subtle.ConstantTimeCompare(retryHash, s.RetryHash) == 1:
		return nil
	}
	return because(ErrInvalidRefreshToken, ErrRefreshReuse)
}

// unsent notes a rotation whose new token never left the server, because a later
// step failed. Its predecessor then works once more however late, and the retry
// window starts again from there. Without this, a claims hook that is down for
// longer than the window would make thieves of honest users.
//
// A thief can make a refresh fail at will. So only the call that rotated may note it,
// and not once a retry has handed the token out.
type unsent struct {
	Generation int64     `json:"generation"`
	SentAt     time.Time `json:"sentAt,omitzero"`
}

// noteUnsent records that the call that spent t did not hand out its successor.
func (r *RefreshRotator) noteUnsent(ctx context.Context, t refreshToken) error {
	ctx, now := context.WithoutCancel(ctx), r.now()
	s, err := r.store.loadSession(ctx, t.userID, t.sessionID, now)
	if err != nil {
		return err
	}
	return r.store.editSession(ctx, s, now, false, func(s *session) error {
		if s.Generation == t.generation+1 && s.data.Unsent.Generation != s.Generation {
			s.data.Unsent = unsent{Generation: s.Generation}
		}
		return nil
	})
}

// noteSent must succeed before a retry hands out t's successor.
func (r *RefreshRotator) noteSent(ctx context.Context, t refreshToken, s *session) error {
	now := r.now()
	err := r.store.editSession(ctx, s, now, false, func(s *session) error {
		switch u := &s.data.Unsent; {
		case s.Generation != t.generation+1:
		case u.Generation != s.Generation:
			*u = unsent{s.Generation, s.RotatedAt.UTC()}
		case u.SentAt.IsZero():
			u.SentAt = now
		}
		return nil
	})
	if errors.Is(err, ErrSessionEnded) {
		return ErrInvalidRefreshToken
	}
	return err
}
