package auth

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"strings"

	"github.com/auth/auth/internal/text"
)

// Brand is how the host appears in pages, mail, authenticator apps and passkeys.
type Brand struct {
	Name    string // the default is BaseURL's host
	LogoURL string // an https URL, or a path on BaseURL's host
	Color   string // of buttons and links, as #rrggbb

	_ [0]func() // not comparable, so that it can gain any field
}

func (b Brand) checked(base *url.URL) (Brand, error) {
	name, err := text.Line("name", b.Name, 100)
	if err != nil {
		return b, fmt.Errorf("auth: Config.Brand.Name: %w", err)
	}
	b.Name, b.Color = cmp.Or(name, base.Hostname()), cmp.Or(strings.ToLower(b.Color), "#4f46e5")
	if ok, _ := regexp.MatchString(`^#[0-9a-f]{6}$`, b.Color); !ok {
		return b, errors.New(`auth: Config.Brand.Color must be six hexadecimal digits after a #, such as "#4f46e5"`)
	}
	if b.LogoURL != "" {
		logo, err := base.Parse(b.LogoURL)
		if err != nil || logo.Scheme != "https" && logo.Scheme != base.Scheme || logo.Host == "" || strings.ContainsAny(logo.Host, ";,'") {
			return b, errors.New(`auth: Config.Brand.LogoURL must be an https URL or a path such as "/logo.svg"`)
		}
		b.LogoURL = logo.String()
	}
	return b, nil
}
