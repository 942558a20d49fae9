package client

import (
	"fmt"
	"net/netip"
	"net/url"
	"strings"
	"unicode"
)

// private reports whether a request to u is hidden from the network.
func private(u *url.URL) bool {
	ip, _ := netip.ParseAddr(u.Hostname())
	return u.Scheme == "https" || u.Scheme == "http" && (ip.IsLoopback() || strings.EqualFold(u.Hostname(), "localhost"))
}

func origin(u *url.URL) string {
	usual := ":443"
	if u.Scheme == "http" {
		usual = ":80"
	}
	// Only ASCII is folded: Go's lower case of İ is i, but a name with it is another host.
	host := strings.Map(func(r rune) rune {
		if r > unicode.MaxASCII {
			return r
		}
		return unicode.ToLower(r)
	}, u.Host)
	return u.Scheme + "://" + strings.TrimSuffix(host, usual)
}

func parseOrigins(listed []string) (origins []string, err error) {
	for i, raw := range listed {
		u, err := url.Parse(strings.TrimSuffix(strings.TrimSpace(raw), "/"))
		switch {
		case err != nil || u.Hostname() == "" || u.Path != "" || strings.ContainsAny(raw, "@?#*"):
			return nil, fmt.Errorf("client: Config.TrustedOrigins[%d] must be a scheme and a host with no path or wildcard, such as https://api.example.com", i)
		case !private(u):
			return nil, fmt.Errorf("client: Config.TrustedOrigins[%d] must use https; http is allowed on loopback only", i)
		}
		origins = append(origins, origin(u))
	}
	return origins, nil
}
