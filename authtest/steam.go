package authtest

import (
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"

	"github.com/auth/auth/internal/secret"
)

// SteamTicket returns a ticket that [Env.Steam] and the /steam route accept for this
// player, whose id must not be zero. They refuse all others. Nothing is sent to Steam.
func (e *Env) SteamTicket(steamID uint64) string {
	ticket := hex.EncodeToString([]byte(secret.Token()))
	e.steam.players.Store(ticket, steamID)
	return ticket
}

// fakeSteam answers in place of Steam's Web API, so that the real verifier runs.
type fakeSteam struct{ players sync.Map }

func (s *fakeSteam) RoundTrip(r *http.Request) (*http.Response, error) {
	body := `{"response": {"error": {"errorcode": 101}}}`
	if id, ok := s.players.Load(strings.ToLower(r.URL.Query().Get("ticket"))); ok {
		body = fmt.Sprintf(`{"response": {"params": {"result": "OK", "steamid": "%d"}}}`, id)
	}
	return &http.Response{StatusCode: http.StatusOK, Header: http.Header{}, Body: io.NopCloser(strings.NewReader(body)), Request: r}, nil
}
