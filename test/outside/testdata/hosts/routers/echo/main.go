// Echo mounts the library under echo.
package main

import (
	"net/http"

	"github.com/labstack/echo/v5"

	"github.com/auth/auth"
	"github.com/auth/auth/oauthserver"

	"example.com/hosts/routers/signin"
)

func main() { signin.Serve(mount) }

func mount(a *auth.Auth, routes http.Handler, server *oauthserver.Server) http.Handler {
	hello := func(c *echo.Context) error {
		p, _ := auth.FromContext(c.Request().Context())
		return c.String(http.StatusOK, "Hello, "+p.Email)
	}
	e := echo.New()
	e.Any("/auth/*", echo.WrapHandler(server.Wrap(routes)))
	e.Any(server.MetadataPath(), echo.WrapHandler(server))
	e.GET("/hello", hello, echo.WrapMiddleware(a.Require))
	e.GET("/admin", hello, echo.WrapMiddleware(a.RequireRole("admin")))
	return e
}
