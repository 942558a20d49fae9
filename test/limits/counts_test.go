package limits

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"testing/synctest"

	otp "github.com/pquerna/otp/totp"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/authtest"
	"github.com/auth/auth/email"
	"github.com/auth/auth/memstore"
	"github.com/auth/auth/password"
	"github.com/auth/auth/totp"
	"github.com/auth/auth/webhook"
)

// newCredential answers registration options as an authenticator without attestation does.
func newCredential(t *testing.T, options []byte) []byte {
	var o struct{ Challenge string }
	require.NoError(t, json.Unmarshal(options, &o))
	public, _, err := ed25519.GenerateKey(rand.Reader)
	require.NoError(t, err)
	id, site, b64 := public[:16], sha256.Sum256([]byte("example.com")), base64.RawURLEncoding.EncodeToString
	const presentVerifiedAttested = 0x45
	data := slices.Concat(site[:], []byte{presentVerifiedAttested}, make([]byte, 4+16), []byte{0, 16}, id,
		[]byte("\xa4\x01\x01\x03\x27\x20\x06\x21\x58\x20"), public) // a COSE key for EdDSA
	attestation := slices.Concat([]byte("\xa3\x63fmt\x64none\x67attStmt\xa0\x68authData\x58"), []byte{byte(len(data))}, data) // CBOR
	client := fmt.Appendf(nil, `{"type":"webauthn.create","challenge":%q,"origin":%q}`, o.Challenge, origin)
	return fmt.Appendf(nil, `{"id":%q,"rawId":%[1]q,"type":"public-key","response":{"clientDataJSON":%q,"attestationObject":%q}}`, b64(id), b64(client), b64(attestation))
}

func TestPasskeys_StopAtTwenty(t *testing.T) {
	s := newSite(t)
	// All are begun first, so that the limit must hold at the write.
	var credentials [][]byte
	for range 200 {
		options, err := s.passkeys.BeginRegistration(t.Context(), s.ann)
		require.NoError(t, err)
		credentials = append(credentials, newCredential(t, options))
	}
	for i, credential := range credentials {
		if _, err := s.passkeys.FinishRegistration(t.Context(), s.ann, credential, "", false); i < 20 {
			require.NoError(t, err)
		} else {
			require.ErrorContains(t, err, "can have 20 passkeys")
		}
	}
	require.ErrorContains(t, errOf(s.passkeys.BeginRegistration(t.Context(), s.ann)), "can have 20 passkeys")
	list, err := s.passkeys.List(t.Context(), "ann")
	require.NoError(t, err)
	require.Len(t, list, 20)
}

func TestRateLimits_HoldForTenTimesTheirCount(t *testing.T) {
	ctx, device := t.Context(), auth.Device{IP: "192.0.2.1"}
	for name, c := range map[string]struct {
		count int
		call  func(e *authtest.Env, unique string) error
	}{
		"Guesses":      {10, func(e *authtest.Env, _ string) error { return errOf(e.Passwords.SignIn(ctx, "ann", "x", device)) }},
		"GuessesPerIP": {100, func(e *authtest.Env, name string) error { return errOf(e.Passwords.SignIn(ctx, name, "x", device)) }},
		"SignUpsPerIP": {200, func(e *authtest.Env, _ string) error {
			return errOf(e.Passwords.Register(ctx, password.Registration{Username: "ann", Password: "long enough", Device: device}))
		}},
		"MailsPerIP": {100, func(e *authtest.Env, name string) error {
			return e.Email.RequestReset(ctx, name+"@example.com", device)
		}},
	} {
		t.Run(name, func(t *testing.T) {
			e := authtest.New(t)
			for i := range 10 * c.count {
				require.Equal(t, i >= c.count, errors.Is(c.call(e, "user"+strconv.Itoa(i)), auth.ErrRateLimited), i)
			}
		})
	}
}

func TestWrongCodes_StopAtFive(t *testing.T) {
	e, ctx := authtest.New(t), t.Context()
	codes, err := totp.New(e.Auth, totp.Config{})
	require.NoError(t, err)
	require.NoError(t, errOf(e.Auth.CreateUser(ctx, auth.User{ID: "ann"})))
	ann, err := e.Auth.Verify(ctx, e.Tokens("ann").AccessToken)
	require.NoError(t, err)
	enrollment, err := codes.Enroll(ctx, ann)
	require.NoError(t, err)
	code, err := otp.GenerateCode(enrollment.Secret, e.Now())
	require.NoError(t, err)
	require.NoError(t, errOf(codes.Confirm(ctx, ann, code, auth.Device{})))
	for i := range 50 {
		var pending *auth.Error
		require.ErrorAs(t, errOf(e.Auth.SignIn(ctx, auth.Login{UserID: "ann"})), &pending)
		_, err := codes.Verify(ctx, pending.Challenge, "wrong", auth.Device{})
		require.Error(t, err)
		require.Equal(t, i >= 5, errors.Is(err, auth.ErrRateLimited), i)
	}
}

func plainAuth(t *testing.T, c auth.Config) *auth.Auth {
	c.BaseURL, c.Secret, c.Store, c.Logger = origin, []byte(rand.Text()+rand.Text()), memstore.New(), slog.New(slog.DiscardHandler)
	c.Limits.InsecureOff = true
	a, err := auth.New(c)
	require.NoError(t, err)
	t.Cleanup(func() { _ = a.Close() })
	return a
}

// requireBounded fills a queue of this size, and demands that nine times as many more
// entries take under a byte each, beside what the runtime keeps.
func requireBounded(t *testing.T, size int, add func(i int)) {
	t.Helper()
	var full int
	for i := range 10 * size {
		add(i)
		if i%100 == 0 || i == size {
			synctest.Wait()
		}
		if i == size {
			full = retained()
		}
	}
	synctest.Wait()
	require.Less(t, retained()-full, 64<<10+9*size)
}

// touch makes one event, and leaves nothing in the store.
func touch(t *testing.T, a *auth.Auth) {
	require.ErrorIs(t, errOf(a.SignIn(t.Context(), auth.Login{UserID: "banned"})), auth.ErrAccountDisabled)
}

func withBannedUser(t *testing.T) *auth.Auth {
	a := plainAuth(t, auth.Config{})
	require.NoError(t, errOf(a.CreateUser(t.Context(), auth.User{ID: "banned", Disabled: true})))
	return a
}

func TestEvents_ForAStuckSubscriberAreDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, release := withBannedUser(t), make(chan struct{})
		var got atomic.Int64
		a.Subscribe(func(auth.Event) { <-release; got.Add(1) })
		func() {
			defer close(release)
			requireBounded(t, 4096, func(int) { touch(t, a) })
		}()
		synctest.Wait()
		require.EqualValues(t, 4096+1, got.Load()) // one was in its hands
	})
}

// stuck is a mail server and a webhook receiver that answers once it is closed.
type stuck struct {
	release chan struct{}
	got     atomic.Int64
}

func (s *stuck) Send(context.Context, email.Message) error {
	<-s.release
	s.got.Add(1)
	return nil
}

func (s *stuck) RoundTrip(r *http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}, s.Send(r.Context(), email.Message{})
}

func TestWebhooks_ForAStuckReceiverAreDropped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, receiver := withBannedUser(t), &stuck{release: make(chan struct{})}
		sender, err := webhook.New(a, webhook.Config{URL: origin, Secret: "whsec_" + rand.Text() + letters(14), HTTPClient: &http.Client{Transport: receiver}})
		require.NoError(t, err)
		defer sender.Close()
		func() {
			defer close(receiver.release)
			requireBounded(t, 2000, func(int) { touch(t, a) })
		}()
		synctest.Wait()
		require.EqualValues(t, 2000, receiver.got.Load())
	})
}

func TestMail_PastAFullQueueIsAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, server := plainAuth(t, auth.Config{}), &stuck{release: make(chan struct{})}
		defer close(server.release)
		require.NoError(t, errOf(a.CreateUser(t.Context(), auth.User{Email: "ann@example.com"})))
		mail, err := email.New(a, email.Config{Mailer: server})
		require.NoError(t, err)
		requireBounded(t, 1024, func(i int) {
			if err := mail.RequestVerification(t.Context(), "ann@example.com", auth.Device{}); i < 1024 {
				require.NoError(t, err)
			} else {
				require.ErrorIs(t, err, auth.ErrUnavailable)
			}
		})
	})
}

func TestCache_StaysWithinCacheBytes(t *testing.T) {
	const size = 1 << 20
	a := plainAuth(t, auth.Config{CacheBytes: size, Keys: []auth.Key{{Secret: []byte(rand.Text() + rand.Text())}}})
	claims := auth.Claims{Extra: auth.Extra{"a": letters(2000)}}
	var tokens []string
	for total := 0; total < 10*size; total += len(tokens[0]) {
		login, err := a.SignIn(t.Context(), auth.Login{UserID: rand.Text(), Claims: claims})
		require.NoError(t, err)
		tokens = append(tokens, login.AccessToken)
	}
	before := retained()
	for _, token := range tokens {
		require.NoError(t, errOf(a.Verify(t.Context(), string([]byte(token))))) // a copy, as a request brings
	}
	require.Less(t, retained()-before, size)
	require.NotEmpty(t, tokens) // which must stay in memory until here
}
