package auth

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/auth/auth/internal/inside"
	"github.com/auth/auth/internal/text"
)

// Session is one sign-in on one device, through all its refreshes.
type Session struct {
	ID       string   `json:"id"`
	UserID   string   `json:"userId"`
	ClientID string   `json:"clientId,omitempty"` // the OAuth client that it belongs to, if any
	Method   string   `json:"method"`             // how the user signed in
	Device   Device   `json:"device"`             // at the sign-in
	Claims   Claims   `json:"claims"`
	Scopes   []string `json:"scopes,omitempty"`
	AMR      []string `json:"amr,omitempty"` // as in [Login]

	CreatedAt  time.Time `json:"createdAt"`
	LastUsedAt time.Time `json:"lastUsedAt"` // the last refresh, or the sign-in
	ExpiresAt  time.Time `json:"expiresAt"`  // unless it is refreshed before
}

// Device is where a request came from, for the list of sessions and for events.
// The user agent is the caller's own word, cut to 512 bytes.
type Device struct {
	IP        string `json:"ip,omitempty"`
	UserAgent string `json:"userAgent,omitempty"`
}

// Device returns the address and user agent of a request. See [Config.TrustedProxies].
func (a *Auth) Device(r *http.Request) Device {
	d := Device{UserAgent: r.UserAgent()}
	if ip := a.proxies.ClientIP(r); ip.IsValid() {
		d.IP = ip.String()
	}
	return d.clipped()
}

func (d Device) clipped() Device {
	return Device{IP: text.Clip(d.IP, 64), UserAgent: text.Clip(d.UserAgent, 512)}
}

const sessionFormat = 1

// sessionData is the JSON in SessionRecord.Data.
type sessionData struct {
	Format    int          `json:"v"`
	CreatedAt time.Time    `json:"createdAt"`
	Method    string       `json:"method,omitempty"`
	Device    Device       `json:"device,omitzero"`
	Scopes    []string     `json:"scopes,omitempty"`
	AMR       []string     `json:"amr,omitempty"`
	AuthTime  time.Time    `json:"authTime"`
	Grant     inside.Grant `json:"grant,omitzero"`

	// The sources of the claims are kept apart, so that the hook starts afresh
	// each time: a role that it no longer grants is gone.
	Account *Claims `json:"account,omitempty"` // nil for a user of the host's own table
	Given   Claims  `json:"given,omitzero"`    // from the Login
	Hooked  *Claims `json:"hooked,omitempty"`  // nil if the hook changed nothing

	Unsent unsent `json:"unsent,omitzero"`
}

// session is a record with its data decoded.
type session struct {
	SessionRecord
	data sessionData
}

func decodeSession(r SessionRecord) (*session, error) {
	s := &session{SessionRecord: r}
	if readPlainSession(r.Data, &s.data) {
		return s, nil
	}
	s.data = sessionData{}
	if err := decodeData("session", r.Data, &s.data, &s.data.Format, sessionFormat); err != nil {
		return nil, err
	}
	return s, nil
}

// decodeData reads stored JSON into v, whose version field is at format. What it
// cannot read is an outage, so that nobody is signed out and nothing overwritten.
func decodeData(what string, data []byte, v any, format *int, newest int) error {
	err := json.Unmarshal(data, v)
	switch {
	case *format > newest:
		return outage(fmt.Errorf("a stored %s has format %d, and this version reads up to %d; upgrade the library", what, *format, newest))
	case err != nil || *format < 1:
		return outage(fmt.Errorf("a stored %s is damaged", what))
	}
	return nil
}

func (s *session) baseClaims() Claims {
	if s.data.Account == nil {
		return s.data.Given
	}
	return s.data.Given.over(*s.data.Account)
}

func (s *session) claims() Claims {
	if s.data.Hooked != nil {
		return *s.data.Hooked
	}
	return s.baseClaims()
}

// principal lacks what comes from the token: the scopes and the expiry.
func (s *session) principal() (Principal, error) {
	c := s.shownClaims(s.data.Scopes)
	encoded, err := c.encode()
	if err != nil {
		return Principal{}, outage(err)
	}
	return Principal{
		UserID: s.UserID, SessionID: s.ID, Email: c.Email, EmailVerified: c.EmailVerified,
		Name: c.Name, Picture: c.Picture, Roles: c.Roles, claims: string(encoded),
		AMR: s.data.AMR, AuthTime: s.data.AuthTime.Truncate(time.Second),
	}.of(s.data.Grant.ClientID, s.data.Grant.Party), nil
}

func (s *session) public() Session {
	return Session{
		ID: s.ID, UserID: s.UserID, ClientID: s.data.Grant.ClientID, Method: s.data.Method, Device: s.data.Device,
		Claims: s.claims().clone(), Scopes: slices.Clone(s.data.Scopes), AMR: slices.Clone(s.data.AMR),
		CreatedAt: s.data.CreatedAt, LastUsedAt: s.RotatedAt.UTC(), ExpiresAt: s.ExpiresAt.UTC(),
	}
}

// errLapsed marks a session that is stored but past its expiry.
var errLapsed = errors.New("the session has expired")

// loadSession returns a session that is live at now, or ErrSessionEnded.
func (b boundedSessions) loadSession(ctx context.Context, userID, id string, now time.Time) (*session, error) {
	r, err := b.getSession(ctx, userID, id)
	switch {
	case errors.Is(err, ErrNotFound):
		return nil, ErrSessionEnded
	case err != nil:
		return nil, err
	case !now.Before(r.ExpiresAt):
		return nil, because(ErrSessionEnded, errLapsed)
	}
	return decodeSession(r)
}

// editSession applies edit to s and stores the result if it differs or force is
// set. After a lost race it reads the session into s again and starts over.
func (b boundedSessions) editSession(ctx context.Context, s *session, now time.Time, force bool, edit func(*session) error) error {
	return untilWon(ctx, func() error {
		// Not s.Data: the same content can have another spelling there.
		before, _ := json.Marshal(s.data) // it has been JSON before
		if err := edit(s); err != nil {
			return err
		}
		data, err := json.Marshal(s.data)
		if err != nil {
			return outage(err)
		}
		if !force && bytes.Equal(data, before) {
			return nil
		}
		s.Data = data
		switch err := b.updateSession(ctx, s.SessionRecord); {
		case errors.Is(err, ErrNotFound):
			return ErrSessionEnded
		case !errors.Is(err, ErrConflict):
			s.Version++
			return err
		}
		fresh, err := b.loadSession(ctx, s.UserID, s.ID, now)
		if err != nil {
			return err
		}
		*s = *fresh
		return errLostRace
	})
}
