// Package wire reads HTTP requests as people and their clients really send them.
// Every error that it returns is an *auth.Error that can go to the caller.
package wire

import (
	"bytes"
	"errors"
	"io"
	"mime"
	"net/http"
	"strings"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/core"
)

// MaxBody is the most bytes that a request body may have.
const MaxBody = 64 << 10

// Read returns the fields of a request's body: a JSON object or a form. No body
// gives no fields. The URL's query is never read, as it ends up in logs.
//
// A failure is kept for [Fields.Err].
func Read(w http.ResponseWriter, r *http.Request) *Fields {
	f := &Fields{values: map[string][]value{}}
	data, err := readBody(w, r)
	if err == nil {
		err = f.parse(data, r.Header.Get("Content-Type"))
	}
	f.err = err
	return f
}

func readBody(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	if r.ContentLength > MaxBody {
		return nil, tooLarge(w)
	}
	if r.Body == nil {
		return nil, nil
	}
	data, err := io.ReadAll(http.MaxBytesReader(w, r.Body, MaxBody))
	if _, over := errors.AsType[*http.MaxBytesError](err); over {
		return nil, tooLarge(w)
	}
	if err != nil {
		return nil, invalid("The request body did not arrive in full. Send it again.")
	}
	// The bytes decide, since some clients put a charset in Content-Encoding.
	if bytes.HasPrefix(data, []byte("\x1f\x8b")) {
		return nil, invalid("The request body is compressed. Send it without a Content-Encoding.")
	}
	return data, nil
}

func tooLarge(w http.ResponseWriter) error {
	// Otherwise net/http reads the rest before it replies, to reuse the connection.
	w.Header().Set("Connection", "close")
	return &auth.Error{
		Status: http.StatusRequestEntityTooLarge, Code: "request_too_large",
		Message: "The request body is larger than 64 KiB.",
	}
}

// parse goes by the body more than by its label: curl calls JSON a form, and
// fetch calls it text.
func (f *Fields) parse(data []byte, contentType string) error {
	mediaType, params, _ := mime.ParseMediaType(contentType) // a broken label is like none
	if mediaType == "multipart/form-data" && params["boundary"] != "" {
		return f.parseMultipart(data, params["boundary"])
	}
	data, cs, err := unwrap(data, charset(strings.ToLower(params["charset"])))
	if err != nil {
		return err
	}
	switch start := bytes.TrimSpace(data); {
	case len(start) == 0 || string(start) == "null":
		return nil
	case strings.HasSuffix(mediaType, "json") || bytes.ContainsAny(start[:1], `{["'<`) || !bytes.Contains(data, []byte("=")):
		return f.parseJSON(data, cs)
	default:
		return f.parseForm(string(data), cs)
	}
}

func invalid(format string, args ...any) error {
	return core.Explain(auth.ErrInvalidInput, format, args...)
}
