// Package plainjson reads and writes plain JSON quickly: no white space, nulls, signs or
// fractions. A Reader gives up on anything else, valid or not, and the caller then uses
// encoding/json. What it does read, it reads as encoding/json would.
package plainjson

import (
	"encoding/json"
	"strconv"
	"strings"
	"unicode/utf8"
)

const maxDepth = 16

// Reader consumes a text. Once it has given up, its methods return zero values.
type Reader struct {
	rest   string
	failed bool
}

// NewReader returns a reader of text. The strings that it returns may be parts of text.
func NewReader(text string) Reader { return Reader{rest: text, failed: !utf8.ValidString(text)} }

// GiveUp makes Done false.
func (r *Reader) GiveUp() { r.rest, r.failed = "", true }

// Done reports whether the whole text has been read, and was plain.
func (r *Reader) Done() bool { return !r.failed && r.rest == "" }

// Next reports whether c comes next.
func (r *Reader) Next(c byte) bool { return r.rest != "" && r.rest[0] == c }

func (r *Reader) take(c byte) bool {
	found := r.Next(c)
	if found {
		r.rest = r.rest[1:]
	}
	return found
}

func (r *Reader) need(c byte) {
	if !r.take(c) {
		r.GiveUp()
	}
}

// items calls item for each one between open and end.
func (r *Reader) items(open, end byte, item func()) {
	if r.need(open); r.take(end) {
		return
	}
	for more := !r.failed; more; more = r.take(',') {
		item()
	}
	r.need(end)
}

// Object calls field with each name. It must read or skip the value.
func (r *Reader) Object(field func(name string)) {
	r.items('{', '}', func() {
		name := r.Text()
		r.need(':')
		field(name)
	})
}

// Text reads a string.
func (r *Reader) Text() string {
	quoted, escaped := r.rest, false
	r.need('"')
	for i := 1; i < len(quoted) && !r.failed; i++ {
		switch c := quoted[i]; {
		case c == '"' && escaped:
			r.rest = quoted[i+1:]
			return r.unescape(quoted[:i+1])
		case c == '"':
			r.rest = quoted[i+1:]
			return quoted[1:i]
		case c == '\\':
			escaped = true
			i++
		case c < ' ':
			r.GiveUp()
		}
	}
	r.GiveUp()
	return ""
}

func (r *Reader) unescape(quoted string) string {
	var s string
	if json.Unmarshal([]byte(quoted), &s) != nil {
		r.GiveUp()
	}
	return s
}

// Texts reads an array of strings. The result is not nil.
func (r *Reader) Texts() []string {
	list := make([]string, 0, 2)
	r.items('[', ']', func() { list = append(list, r.Text()) })
	return list
}

// Count reads a whole number from 0 to 10^15, which a float64 holds exactly too.
func (r *Reader) Count() (n int64) {
	digits := 0
	for ; digits < len(r.rest) && digits < 15 && r.rest[digits]-'0' <= 9; digits++ {
		n = n*10 + int64(r.rest[digits]-'0')
	}
	if digits == 0 || digits > 1 && r.Next('0') {
		r.GiveUp()
		return 0
	}
	r.rest = r.rest[digits:] // a fraction or a further digit fails as the next separator
	return n
}

// Bool reads true or false.
func (r *Reader) Bool() bool {
	var found bool
	if r.rest, found = strings.CutPrefix(r.rest, "true"); found {
		return true
	}
	if r.rest, found = strings.CutPrefix(r.rest, "false"); !found {
		r.GiveUp()
	}
	return false
}

// Value reads any value, with a number as a json.Number.
func (r *Reader) Value() any { return r.value(maxDepth) }

func (r *Reader) value(depth int) any {
	switch {
	case depth == 0:
		r.GiveUp()
		return nil
	case r.Next('"'):
		return r.Text()
	case r.Next('['):
		list := []any{}
		r.items('[', ']', func() { list = append(list, r.value(depth-1)) })
		return list
	case r.Next('{'):
		object := map[string]any{}
		r.Object(func(name string) { object[name] = r.value(depth - 1) })
		return object
	case r.Next('t'), r.Next('f'):
		return r.Bool()
	}
	return json.Number(strconv.FormatInt(r.Count(), 10))
}
