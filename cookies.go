package auth

import (
	"net/http"
	"time"
)

// cookieName adds the prefix that keeps sibling domains from planting a cookie.
func (a *Auth) cookieName(name string) string {
	if a.base.Scheme == "https" {
		return "__Host-" + name
	}
	return name
}

// setCookie goes by BaseURL and not by the request, which may have come through a
// proxy. A life of zero or less removes the cookie.
func (a *Auth) setCookie(w http.ResponseWriter, name, value string, life time.Duration) {
	c := &http.Cookie{
		Name: a.cookieName(name), Value: value, Path: "/", MaxAge: int(life / time.Second),
		HttpOnly: true, Secure: a.base.Scheme == "https", SameSite: http.SameSiteLaxMode,
	}
	if c.MaxAge <= 0 {
		c.Value, c.MaxAge = "", -1
	}
	http.SetCookie(w, c)
}

func (a *Auth) cookie(r *http.Request, name string) string {
	c, err := r.Cookie(a.cookieName(name))
	if err != nil {
		return ""
	}
	return c.Value
}
