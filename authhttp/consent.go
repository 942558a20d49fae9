package authhttp

import (
	"net/http"

	"github.com/auth/auth"
)

func (h *Handler) listConsents(w http.ResponseWriter, r *http.Request, p auth.Principal) error {
	consents, err := h.auth.Consents(r.Context(), p.UserID)
	if err != nil {
		return err
	}
	items := make([]object, len(consents))
	for i, c := range consents {
		items[i] = object{
			"clientId": c.ClientID, "clientName": c.ClientName, "grantedAt": timestamp(c.GrantedAt),
			"scopes": list(c.Scopes), "resources": list(c.Resources),
		}
	}
	return writeJSON(w, http.StatusOK, object{"consents": items})
}

func (h *Handler) withdrawConsent(w http.ResponseWriter, r *http.Request, p auth.Principal) error {
	if err := h.auth.WithdrawConsent(r.Context(), p.UserID, r.PathValue("clientId")); err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}
