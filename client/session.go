package client

import (
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

const (
	sessionVersion = 1
	refreshMargin  = time.Minute
)

// session is the stored record. Once shared it is never changed, only replaced.
type session struct {
	Version int    `json:"version"`
	ID      string `json:"id"` // made at login; a refresh keeps it
	Server  string `json:"server"`
	// ClientID is set if the session refreshes at /token, and empty if at /refresh.
	ClientID     string `json:"clientId,omitempty"`
	AccessToken  string `json:"accessToken"`
	RefreshToken string `json:"refreshToken"`
	RetryKey     string `json:"retryKey,omitempty"` // set while a refresh has no saved result
	// Both times are by this device's clock, so the server's need not agree with it.
	ObtainedAt time.Time `json:"obtainedAt"`
	ExpiresAt  time.Time `json:"expiresAt"`
}

// valid distrusts a token from the future: the clock was set back, so its age is unknown.
func (s *session) valid(now time.Time) bool {
	return now.Before(s.ExpiresAt) && !now.Before(s.ObtainedAt.Add(-refreshMargin))
}

// fresh reports whether no refresh is due. A short-lived token gets half of its life.
func (s *session) fresh(now time.Time) bool {
	margin := min(refreshMargin, s.ExpiresAt.Sub(s.ObtainedAt)/2)
	if s.RefreshToken == "" {
		margin = 0
	}
	return s.valid(now) && now.Before(s.ExpiresAt.Add(-margin))
}

func (s *session) saveWith(save func([]byte) error) error {
	data, err := json.Marshal(s) //nolint:gosec // storing the tokens is the purpose
	if err == nil {
		err = save(data)
	}
	if err != nil {
		return fmt.Errorf("client: saving the tokens: %w", err)
	}
	return nil
}

var errOtherServer = fmt.Errorf("%w: the stored tokens are for another server", ErrSignedOut)

// decode takes what a Storage read. It returns ErrSignedOut if that is no session
// with this server.
func (c *Client) decode(stored []byte, readErr error) (*session, error) {
	if readErr != nil {
		return nil, readErr
	}
	if len(stored) == 0 {
		return nil, ErrSignedOut
	}
	var s session
	err := json.Unmarshal(stored, &s) // not reported: it can quote the data
	switch {
	case s.Version > sessionVersion:
		return nil, fmt.Errorf("client: the stored tokens have version %d; update this program, or log in again to replace them", s.Version)
	case err != nil || s.Version != sessionVersion || s.ID == "" || s.AccessToken == "":
		return nil, errors.New("client: the stored tokens are unreadable; log in again to replace them")
	case s.Server != c.config.BaseURL:
		return nil, errOtherServer
	}
	return &s, nil
}

// end forgets the session in memory, and reports that once. The caller holds c.mu.
func (c *Client) end() {
	if c.session != nil {
		c.ended, c.session = c.session.ID, nil
		c.callbacks.run(c.config.OnSignedOut)
	}
	c.backoff, c.distrust = backoff{}, pause{}
}
