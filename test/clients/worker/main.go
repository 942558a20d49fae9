// Worker is a program with a client.Client, which a test drives over HTTP. Its clock shows the hour that
// the last request named, so that the test decides when tokens expire.
//
//	worker BASE_URL TOKEN_FILE
package main

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/auth/auth/client"
)

func main() {
	base, storage := os.Args[1], client.File(os.Args[2])
	var hour atomic.Int64
	c, err := client.New(client.Config{
		BaseURL: base, Storage: storage,
		Now:         func() time.Time { return time.Unix(1_800_000_000+3600*hour.Load(), 0) },
		OnSignedOut: func() { fmt.Println("OnSignedOut") },
	})
	if err != nil {
		log.Fatal(err)
	}
	mux := http.NewServeMux()
	mux.HandleFunc("/login", func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, c.SignIn(r.Context(), r.FormValue("email"), r.FormValue("password")))
	})
	mux.HandleFunc("/me/{hour}", func(w http.ResponseWriter, r *http.Request) {
		n, _ := strconv.ParseInt(r.PathValue("hour"), 10, 64)
		hour.Store(n)
		res, err := (&http.Client{Transport: c}).Get(base + "/me")
		switch {
		case errors.Is(err, client.ErrSignedOut):
			fmt.Fprint(w, "signed out")
		case err != nil:
			fmt.Fprint(w, "failed: ", err)
		default:
			defer res.Body.Close()
			fmt.Fprint(w, res.Status)
		}
	})
	// It answers after its first save, and goes on saving until it is killed.
	mux.HandleFunc("/save", func(w http.ResponseWriter, r *http.Request) {
		log.Fatal(storage.Update(r.Context(), func(_ []byte, _ error, save func([]byte) error) error {
			for i := 0; ; i++ {
				if err := save(bytes.Repeat([]byte{'a' + byte(i%2)}, 1<<20)); err != nil {
					return err
				}
				w.Header().Set("Content-Length", "0")
				_ = http.NewResponseController(w).Flush()
			}
		}))
	})
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("Listening on http://%s\n", listener.Addr())
	log.Fatal(http.Serve(listener, mux))
}
