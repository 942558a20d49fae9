package passkey_test

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/auth/auth"
	"github.com/auth/auth/authhttp"
	"github.com/auth/auth/memstore"
	"github.com/auth/auth/passkey"
)

// A browser begins a sign-in, and gets the options for navigator.credentials.get.
func Example() {
	a, err := auth.New(auth.Config{BaseURL: "https://id.example.com/auth", Secret: []byte(rand.Text() + rand.Text()), Store: memstore.New()})
	if err != nil {
		panic(err)
	}
	defer a.Close()
	passkeys, err := passkey.New(a, passkey.Config{RelyingPartyID: "example.com"}) // for all of its subdomains
	if err != nil {
		panic(err)
	}
	routes, err := authhttp.New(a, authhttp.Config{Passkeys: passkeys})
	if err != nil {
		panic(err)
	}

	w := httptest.NewRecorder()
	routes.ServeHTTP(w, httptest.NewRequest(http.MethodPost, "/auth/passkeys/login/begin", strings.NewReader("{}")))
	var reply struct {
		PublicKey struct{ RPID, UserVerification string }
	}
	if err := json.NewDecoder(w.Body).Decode(&reply); err != nil {
		panic(err)
	}
	fmt.Println(reply.PublicKey.RPID, reply.PublicKey.UserVerification)
	// Output: example.com required
}
