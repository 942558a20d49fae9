package wire

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// charset is the lower-case label that a request gives its encoding, if any.
type charset string

// decode returns s as UTF-8. It never guesses or substitutes: two different
// passwords would become one, or one that its owner cannot type again.
func (c charset) decode(s string) (text string, ok bool) {
	switch c {
	case "", "utf-8", "utf8", "us-ascii", "ascii":
		return s, utf8.ValidString(s)
	case "iso-8859-1", "iso8859-1", "latin1", "windows-1252", "cp1252": // one encoding, as in browsers
		text, err := charmap.Windows1252.NewDecoder().String(s)
		return text, err == nil && !strings.ContainsRune(text, utf8.RuneError)
	default:
		return s, !strings.ContainsFunc(s, func(r rune) bool { return r >= utf8.RuneSelf })
	}
}

// unwrap drops a byte-order mark, which outranks the label, and turns UTF-16
// into UTF-8. It returns the charset that the result is in.
func unwrap(data []byte, declared charset) ([]byte, charset, error) {
	if rest, ok := bytes.CutPrefix(data, []byte("\xef\xbb\xbf")); ok {
		return rest, "", nil
	}
	var order binary.ByteOrder
	switch {
	case len(data) < 2:
		return data, declared, nil
	// A body starts with ASCII, so a zero byte gives away unmarked UTF-16.
	case data[0] == 0xff && data[1] == 0xfe, data[1] == 0:
		order = binary.LittleEndian
	case data[0] == 0xfe && data[1] == 0xff, data[0] == 0:
		order = binary.BigEndian
	default:
		return data, declared, nil
	}
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	runes := utf16.Decode(units)
	if len(data)%2 != 0 || slices.Contains(runes, 0) || !slices.Equal(utf16.Encode(runes), units) {
		return nil, "", invalid("The request body is neither UTF-8 nor valid UTF-16. Send it as UTF-8.")
	}
	return []byte(strings.TrimPrefix(string(runes), "\ufeff")), "", nil
}
