// Gin mounts the library under gin.
package main

import (
	"net/http"

	"github.com/gin-gonic/gin"

	"github.com/auth/auth"
	"github.com/auth/auth/oauthserver"

	"example.com/hosts/routers/signin"
)

func main() { signin.Serve(mount) }

func mount(a *auth.Auth, routes http.Handler, server *oauthserver.Server) http.Handler {
	hello := func(c *gin.Context) {
		p, _ := auth.FromContext(c.Request.Context())
		c.String(http.StatusOK, "Hello, %s", p.Email)
	}
	r := gin.New()
	r.Any("/auth/*path", gin.WrapH(server.Wrap(routes)))
	r.Any(server.MetadataPath(), gin.WrapH(server))
	r.GET("/hello", wrap(a.Require), hello)
	r.GET("/admin", wrap(a.RequireRole("admin")), hello)
	return r
}

// wrap turns net/http middleware into gin's.
func wrap(middleware func(http.Handler) http.Handler) gin.HandlerFunc {
	return func(c *gin.Context) {
		middleware(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			c.Request = r
			c.Next()
		})).ServeHTTP(c.Writer, c.Request)
		c.Abort() // or gin would run the handler after a refusal
	}
}
