package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"
)

func (f *Fields) parseJSON(data []byte, cs charset) error {
	if err := json.Unmarshal(data, new(json.RawMessage)); err != nil {
		return syntaxError(data, err)
	}
	// By token, since a map would hide a repeated field.
	d := json.NewDecoder(bytes.NewReader(data))
	if open, _ := d.Token(); open != json.Delim('{') {
		return invalid(`The request body must be a JSON object, as in {"name": "value"}.`)
	}
	for d.More() {
		key, err := d.Token()
		var raw json.RawMessage
		if err = errors.Join(err, d.Decode(&raw)); err != nil {
			return syntaxError(data, err)
		}
		name, _ := key.(string)
		if err := f.add(name, jsonValue(string(raw), cs)); err != nil {
			return err
		}
	}
	return nil
}

// syntaxError gives the place and not the decoder's words, which quote the body.
func syntaxError(data []byte, err error) error {
	at := int64(len(data))
	if e, ok := errors.AsType[*json.SyntaxError](err); ok {
		at = e.Offset
	}
	if json.NewDecoder(bytes.NewReader(data)).Decode(new(json.RawMessage)) == nil {
		return invalid("The request body goes on after its JSON value, at byte %d. Send one object.", at)
	}
	return invalid("The request body is not valid JSON at byte %d of %d. Check its quotes, commas and braces.", at, len(data))
}

func jsonValue(raw string, cs charset) value {
	switch raw[0] {
	case '"':
		v := value{kind: kindString}
		raw, ok := cs.decode(raw)
		v.garbled = !ok || hasLoneSurrogate(raw) || json.Unmarshal([]byte(raw), &v.text) != nil
		return v
	case 't', 'f':
		return value{kind: kindBool, text: raw}
	case 'n':
		return value{kind: kindNull}
	case '{':
		return value{kind: kindObject, text: raw}
	case '[':
		return value{kind: "an array"}
	default:
		return value{kind: "a number"}
	}
}

// hasLoneSurrogate finds the escapes that encoding/json would turn into U+FFFD.
func hasLoneSurrogate(s string) bool {
	for i := 0; i < len(s); i++ {
		if s[i] != '\\' {
			continue
		}
		if r := escapeAt(s, i); utf16.IsSurrogate(r) {
			i += len(`\u0000`)
			if utf16.DecodeRune(r, escapeAt(s, i)) == utf8.RuneError {
				return true
			}
		}
		i++ // the escaped character, which may be a backslash
	}
	return false
}

// escapeAt returns the value of a \uXXXX at s[i], or zero.
func escapeAt(s string, i int) rune {
	if i+6 > len(s) || s[i:i+2] != `\u` {
		return 0
	}
	n, _ := strconv.ParseUint(s[i+2:i+6], 16, 16)
	return rune(n)
}
