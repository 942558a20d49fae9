package authhttp

import "net/http"

func (h *Handler) addKeyRoutes() {
	h.router.Add(http.MethodGet, "/.well-known/jwks.json", h.publicKeys)
}

func (h *Handler) publicKeys(w http.ResponseWriter, _ *http.Request) error {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "public, max-age=300")
	_, _ = w.Write(h.auth.Issuer().JWKS()) // a caller that has gone cannot be told
	return nil
}
