package plainjson

import (
	"encoding/json"
	"strconv"
)

// The functions here write what encoding/json would, without reflection.

// AppendText appends s as a string.
func AppendText(b []byte, s string) []byte {
	for i := range len(s) {
		if c := s[i]; c < ' ' || c > '~' || c == '"' || c == '\\' || c == '<' || c == '>' || c == '&' {
			escaped, _ := json.Marshal(s) // a string cannot fail
			return append(b, escaped...)
		}
	}
	return append(append(append(b, '"'), s...), '"')
}

// AppendName begins a field of the object that b has opened.
func AppendName(b []byte, name string) []byte {
	if b[len(b)-1] != '{' {
		b = append(b, ',')
	}
	return append(AppendText(b, name), ':')
}

// TextField appends a field, unless s is empty.
func TextField(b []byte, name, s string) []byte {
	if s == "" {
		return b
	}
	return AppendText(AppendName(b, name), s)
}

// TextsField appends a field, unless the list is empty.
func TextsField(b []byte, name string, list []string) []byte {
	if len(list) == 0 {
		return b
	}
	b = append(AppendName(b, name), '[')
	for _, s := range list {
		b = append(AppendText(b, s), ',')
	}
	return append(b[:len(b)-1], ']')
}

// IntField appends a field.
func IntField(b []byte, name string, n int64) []byte {
	return strconv.AppendInt(AppendName(b, name), n, 10)
}

// AnyField appends a field, or returns the error of encoding/json.
func AnyField(b []byte, name string, v any) ([]byte, error) {
	b = AppendName(b, name)
	switch v := v.(type) {
	case string:
		return AppendText(b, v), nil
	case bool:
		return strconv.AppendBool(b, v), nil
	}
	value, err := json.Marshal(v)
	return append(b, value...), err
}
