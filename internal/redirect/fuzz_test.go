package redirect_test

import (
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth/internal/redirect"
)

// The pattern has every spelling of one site, written without net/url.
func FuzzOrigin(f *testing.F) {
	for _, raw := range append(goodReturns, badReturns...) {
		f.Add(raw)
	}
	f.Add(" HTTPS://Site.example:443/ ")
	f.Add("http://[::1]:80")
	site := regexp.MustCompile(`^[\s\v]*(?i:https://site\.example)(:443)?/?[\s\v]*$`)
	ascii := regexp.MustCompile(`^[[:ascii:]]*$`)
	f.Fuzz(func(t *testing.T, raw string) {
		origin, ok := redirect.Origin(raw)
		if len(raw) <= redirect.MaxBytes {
			require.Equal(t, site.MatchString(raw) && ascii.MatchString(raw), origin == returnOrigins[0])
		}
		if ok {
			require.NotRegexp(t, `[@\\?#]|//.*/`, origin)
		}
	})
}
