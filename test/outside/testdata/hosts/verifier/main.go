// Verifier is a second service that only verifies tokens. It has no store and no secret.
//
// It reads AUTH_URL, the BaseURL of the service that signs in, and ADDR.
package main

import (
	"cmp"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"

	"github.com/auth/auth"
	"github.com/auth/auth/gateway"
)

func main() {
	tokens, err := gateway.NewRemoteIssuer(gateway.RemoteIssuerConfig{BaseURL: os.Getenv("AUTH_URL")})
	if err != nil {
		log.Fatal(err)
	}
	guard := auth.NewGuard(tokens)

	mux := http.NewServeMux()
	mux.Handle("GET /hello", guard.Require(http.HandlerFunc(hello)))
	mux.Handle("GET /admin", guard.RequireRole("admin")(http.HandlerFunc(hello)))

	listener, err := net.Listen("tcp", cmp.Or(os.Getenv("ADDR"), "127.0.0.1:8081"))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("Listening on http://%s\n", listener.Addr())
	log.Fatal(http.Serve(listener, mux))
}

func hello(w http.ResponseWriter, r *http.Request) {
	p, _ := auth.FromContext(r.Context())
	fmt.Fprint(w, "Hello, ", p.Email)
}
