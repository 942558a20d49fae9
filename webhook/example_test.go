package webhook_test

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/auth/auth"
	"github.com/auth/auth/memstore"
	"github.com/auth/auth/webhook"
)

// Another service hears that a session has ended.
func Example() {
	received := make(chan auth.Event, 1)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		// A real receiver first checks the signature, with a Standard Webhooks library.
		var body struct{ Data auth.Event }
		_ = json.NewDecoder(r.Body).Decode(&body)
		received <- body.Data
	}))
	defer receiver.Close()

	a, err := auth.New(auth.Config{BaseURL: "https://example.com/auth", Secret: []byte(rand.Text() + rand.Text()), Store: memstore.New()})
	if err != nil {
		panic(err)
	}
	sender, err := webhook.New(a, webhook.Config{
		URL:    receiver.URL,
		Secret: "whsec_" + base64.StdEncoding.EncodeToString([]byte(rand.Text())), // the receiver has it too
		Types:  []auth.EventType{auth.EventSessionInvalidated},
	})
	if err != nil {
		panic(err)
	}
	defer sender.Close()
	defer a.Close() // first, so that the sender gets the last events

	ctx := context.Background()
	tokens, err := a.SignIn(ctx, auth.Login{UserID: "42"})
	if err != nil {
		panic(err)
	}
	if err := a.SignOut(ctx, tokens.RefreshToken); err != nil {
		panic(err)
	}
	e := <-received
	fmt.Println(e.Type, e.UserID, e.Reason)
	// Output: session.invalidated 42 logout
}
