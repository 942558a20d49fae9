// Package redirect decides where a browser may be sent.
package redirect

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
)

// MaxBytes is the longest address that is looked at.
const MaxBytes = 2048

// IsLoopback reports whether a URL's host name stays on the machine.
func IsLoopback(host string) bool {
	host = strings.ToLower(host)
	ip, err := netip.ParseAddr(host)
	return err == nil && ip.IsLoopback() || host == "localhost" || strings.HasSuffix(host, ".localhost")
}

// parse refuses what browsers and net/url read differently.
func parse(raw string) (*url.URL, bool) {
	if len(raw) > MaxBytes || strings.ContainsFunc(raw, func(r rune) bool { return r <= ' ' || r == 0x7f || r == '\\' }) {
		return nil, false
	}
	u, err := url.Parse(raw)
	return u, err == nil && u.User == nil
}

// Check says why uri cannot be on an allow-list.
func Check(uri string) error {
	u, ok := parse(uri)
	switch {
	case !ok || u.Scheme == "":
		return errors.New("is not a full URL; write it like https://example.com/callback or com.example.app://callback")
	case strings.ContainsAny(uri, "#*"):
		return errors.New("has a fragment or a wildcard; list each address in full")
	case slices.Contains([]string{"javascript", "vbscript", "data", "blob", "file", "about"}, u.Scheme):
		return fmt.Errorf("has the scheme %s, which leads to no app", u.Scheme)
	case (u.Scheme == "http" || u.Scheme == "https") && u.Hostname() == "":
		return errors.New("has no host")
	case u.Scheme == "http" && !IsLoopback(u.Hostname()):
		return errors.New("would send codes in the clear; use https, or a loopback address")
	}
	return nil
}

// Allowed reports whether uri is on the list, byte for byte (RFC 9700 §4.1.3). For
// http on loopback the port is free (RFC 8252 §7.3).
func Allowed(list []string, uri string) bool {
	if Check(uri) != nil {
		return false
	}
	want := withoutLoopbackPort(uri)
	return slices.ContainsFunc(list, func(entry string) bool { return withoutLoopbackPort(entry) == want })
}

func withoutLoopbackPort(uri string) string {
	u, ok := parse(uri)
	if !ok || u.Scheme != "http" || !IsLoopback(u.Hostname()) || u.Port() == "" {
		return uri
	}
	return strings.Replace(uri, "//"+u.Host, "//"+strings.TrimSuffix(u.Host, ":"+u.Port()), 1)
}

// With adds the parameters that are not empty to an address without a fragment,
// and leaves the rest of it as it is. They come in pairs of name and value.
func With(uri string, params ...string) string {
	for i := 0; i+1 < len(params); i += 2 {
		if params[i+1] == "" {
			continue
		}
		join := "?"
		if strings.Contains(uri, "?") {
			join = "&"
		}
		// Some apps do not take + for a space.
		uri += join + params[i] + "=" + strings.ReplaceAll(url.QueryEscape(params[i+1]), "+", "%20")
	}
	return uri
}
