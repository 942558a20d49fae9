package authhttp

import (
	"crypto/sha256"
	_ "embed"
	"fmt"
	"net/http"
	"strings"
	"time"
)

//go:embed client.js
var clientScript string

func (h *Handler) addClientRoute() {
	etag := fmt.Sprintf(`"%x"`, sha256.Sum256([]byte(clientScript)))
	h.router.Add(http.MethodGet, "/client.js", func(w http.ResponseWriter, r *http.Request) error {
		w.Header().Set("Content-Type", "text/javascript; charset=utf-8")
		w.Header().Set("Cache-Control", "no-cache") // its address is the same after an upgrade
		w.Header().Set("ETag", etag)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(clientScript))
		return nil
	})
}
