package auth

import (
	"context"
	"errors"
	"log/slog"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"
)

// Event is something that has happened on this process. Fields that do not apply
// are empty. It holds no secret, and nothing that was typed into a failed login.
type Event struct {
	Type      EventType `json:"type"`
	Time      time.Time `json:"time"`
	UserID    string    `json:"userId,omitempty"`
	SessionID string    `json:"sessionId,omitempty"`
	Method    string    `json:"method,omitempty"` // of a login or a registration
	Reason    Reason    `json:"reason,omitempty"`
	Device    Device    `json:"device,omitzero"`

	_ [0]func() // not comparable, so that it can gain any field
}

// EventType says what an [Event] is about. Later versions add types.
type EventType string

// The types of event.
const (
	EventLoginSucceeded     EventType = "login.succeeded"
	EventLoginFailed        EventType = "login.failed" // never for an outage
	EventRegistered         EventType = "user.registered"
	EventUserDeleted        EventType = "user.deleted"
	EventPasswordChanged    EventType = "password.changed"
	EventIdentityLinked     EventType = "identity.linked" // to an account that existed; Method is the provider
	EventIdentityUnlinked   EventType = "identity.unlinked"
	EventPasswordReset      EventType = "password.reset"
	EventEmailVerified      EventType = "email.verified"
	EventEmailChanged       EventType = "email.changed"
	EventMailFailed         EventType = "mail.failed"  // Method is the kind of mail
	EventFactorAdded        EventType = "factor.added" // Method is "totp", "passkey" or "recovery_codes"
	EventFactorRemoved      EventType = "factor.removed"
	EventRateLimited        EventType = "rate.limited"        // Reason names the limit; at most about one a second for an address
	EventSessionInvalidated EventType = "session.invalidated" // one for each session; none for expiry
	EventSessionUpdated     EventType = "session.updated"     // its roles or claims
	EventRefreshReuse       EventType = "refresh.reused"      // a sign of theft; the session is invalidated too
)

// Reason says why a session was invalidated. For a failed login it is the Code
// of the [Error].
type Reason string

// The reasons for [EventSessionInvalidated].
const (
	ReasonLogout           Reason = "logout"
	ReasonRevoked          Reason = "revoked"
	ReasonRefreshReuse     Reason = "refresh_reuse"
	ReasonRefused          Reason = "refused" // by the claims hook
	ReasonPasswordChanged  Reason = "password_changed"
	ReasonUserDisabled     Reason = "user_disabled"
	ReasonConsentWithdrawn Reason = "consent_withdrawn"
	ReasonCodeReuse        Reason = "code_reuse" // the authorization code that made it came again
	ReasonUserDeleted      Reason = "user_deleted"
)

// Subscribe calls f with each later event, in order, on a goroutine of its own.
// A panic in f is logged. When f falls 4,096 events behind, newer ones are dropped
// for it, and that is logged. After stop, f gets only the events already queued.
func (a *Auth) Subscribe(f func(Event)) (stop func()) { return a.events.subscribe(f) }

func (a *Auth) emit(ctx context.Context, e Event) {
	e.Time, e.Device = a.now(), e.Device.clipped()
	level := slog.LevelInfo
	if e.Type == EventRefreshReuse {
		level = slog.LevelWarn
	}
	if a.log.Enabled(ctx, level) {
		var attrs []slog.Attr
		for _, field := range [][2]string{
			{"user", e.UserID}, {"session", e.SessionID}, {"method", e.Method}, {"reason", string(e.Reason)}, {"ip", e.Device.IP},
		} {
			if field[1] != "" {
				attrs = append(attrs, slog.String(field[0], field[1]))
			}
		}
		a.log.LogAttrs(ctx, level, "auth: "+string(e.Type), attrs...)
	}
	a.events.publish(e)
}

// logOutage logs the cause of a 503, which the caller is not told, at most once
// a second.
func (a *Auth) logOutage(ctx context.Context, err error) {
	if !errors.Is(err, ErrUnavailable) || ctx.Err() != nil {
		return
	}
	now, last := time.Now().Unix(), a.events.lastOutage.Load()
	if now != last && a.events.lastOutage.CompareAndSwap(last, now) {
		a.log.ErrorContext(ctx, "auth: answering 503", "error", err)
	}
}

const eventQueue = 4096

type eventBus struct {
	log        *slog.Logger
	lastOutage atomic.Int64
	running    sync.WaitGroup

	mu          sync.RWMutex
	subscribers map[*subscriber]bool
	closed      bool
}

type subscriber struct {
	queue   chan *Event
	dropped atomic.Int64
}

func (b *eventBus) subscribe(f func(Event)) (stop func()) {
	s := &subscriber{queue: make(chan *Event, eventQueue)}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed {
		return func() {}
	}
	if b.subscribers == nil {
		b.subscribers = map[*subscriber]bool{}
	}
	b.subscribers[s] = true
	b.running.Go(func() {
		for e := range s.queue {
			b.deliver(f, *e)
		}
	})
	return func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.remove(s)
	}
}

func (b *eventBus) remove(s *subscriber) {
	if b.subscribers[s] {
		delete(b.subscribers, s)
		close(s.queue)
	}
}

func (b *eventBus) deliver(f func(Event), e Event) {
	defer func() {
		if p := recover(); p != nil {
			b.log.Error("auth: an event subscriber panicked", "event", e.Type, "panic", p, "stack", string(debug.Stack()))
		}
	}()
	f(e)
}

func (b *eventBus) publish(e Event) {
	b.mu.RLock()
	defer b.mu.RUnlock()
	for s := range b.subscribers {
		select {
		case s.queue <- &e:
		default:
			if n := s.dropped.Add(1); n%1000 == 1 {
				b.log.Warn("auth: an event subscriber is too slow, and its events are being dropped", "dropped", n)
			}
		}
	}
}

func (b *eventBus) close() {
	b.mu.Lock()
	b.closed = true
	for s := range b.subscribers {
		b.remove(s)
	}
	b.mu.Unlock()
	drained := make(chan struct{})
	go func() {
		b.running.Wait()
		close(drained)
	}()
	select {
	case <-drained:
	case <-time.After(5 * time.Second):
		b.log.Warn("auth: closed while an event subscriber was still busy")
	}
}
