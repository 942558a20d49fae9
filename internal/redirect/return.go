package redirect

import (
	"slices"
	"strings"
	"unicode"
)

// Origin returns a site as a browser writes it in the Origin header.
func Origin(raw string) (string, bool) {
	// Go and browsers fold some other letters differently: İ is i only to Go.
	if strings.ContainsFunc(raw, func(r rune) bool { return r > unicode.MaxASCII }) {
		return "", false
	}
	u, ok := parse(strings.ToLower(strings.TrimSuffix(strings.TrimSpace(raw), "/")))
	if !ok || u.Scheme == "" || u.Hostname() == "" || u.Path != "" || strings.ContainsAny(raw, "?#*") {
		return "", false
	}
	usual := map[string]string{"http": ":80", "https": ":443"}[u.Scheme]
	return u.Scheme + "://" + strings.TrimSuffix(u.Host, usual), true
}

// maxReturnBytes has room for a whole OAuth authorization request.
const maxReturnBytes = 8192

// Return returns raw if it is a path on this site or a URL at one of the origins,
// and otherwise "".
func Return(raw string, origins []string) string {
	if len(raw) > maxReturnBytes || strings.ContainsFunc(raw, func(r rune) bool { return r <= ' ' || r == 0x7f }) {
		return ""
	}
	// http.Redirect cleans a fragment as part of the path, so /a#/../\host would leave.
	if beforeQuery, _, _ := strings.Cut(raw, "?"); strings.Contains(beforeQuery, `\`) {
		return ""
	}
	place := raw
	if i := strings.IndexAny(raw, "?#"); i >= 0 {
		place = raw[:i]
	}
	u, ok := parse(place)
	if !ok {
		return ""
	}
	if strings.HasPrefix(place, "/") {
		// Removing dot segments must not make it //host either.
		if strings.Contains(place, "//") {
			return ""
		}
		return raw
	}
	if origin, ok := Origin(u.Scheme + "://" + u.Host); ok && slices.Contains(origins, origin) {
		return raw
	}
	return ""
}
