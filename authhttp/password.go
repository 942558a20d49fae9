package authhttp

import (
	"cmp"
	"net/http"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/wire"
	"github.com/auth/auth/password"
)

func (h *Handler) addPasswordRoutes() {
	if h.config.Passwords == nil {
		return
	}
	if !h.config.NoRegistration {
		h.router.add(http.MethodPost, "/register", h.register)
	}
	h.router.add(http.MethodPost, "/login", h.login)
	h.router.add(http.MethodPost, "/password/change", h.signedIn(h.changePassword))
}

func (h *Handler) register(w http.ResponseWriter, r *http.Request) error {
	in := wire.Read(w, r)
	email, username := in.Either("email", "username")
	registration := password.Registration{
		Email: email, Username: username, Password: in.Required("password"), Name: in.Optional("name"),
		Device: h.auth.Device(r),
	}
	if err := in.Err(); err != nil {
		return err
	}
	tokens, err := h.config.Passwords.Register(r.Context(), registration)
	if err != nil {
		return err
	}
	return h.writeTokens(w, r, http.StatusCreated, tokens)
}

func (h *Handler) login(w http.ResponseWriter, r *http.Request) error {
	in := wire.Read(w, r)
	email, username := in.Either("email", "username")
	pw := in.Required("password")
	if err := in.Err(); err != nil {
		return err
	}
	tokens, err := h.config.Passwords.Login(r.Context(), cmp.Or(email, username), pw, h.auth.Device(r))
	if err != nil {
		return err
	}
	return h.writeTokens(w, r, http.StatusOK, tokens)
}

func (h *Handler) changePassword(w http.ResponseWriter, r *http.Request, p auth.Principal) error {
	in := wire.Read(w, r)
	current, next := in.Required("currentPassword"), in.Required("password")
	if err := in.Err(); err != nil {
		return err
	}
	if err := h.config.Passwords.Change(r.Context(), p, current, next, h.auth.Device(r)); err != nil {
		return err
	}
	return writeJSON(w, http.StatusOK, object{})
}
