package wire

import (
	"bytes"
	"io"
	"mime"
	"mime/multipart"
	"net/url"
	"strings"
)

// parseForm differs from url.ParseQuery in taking a semicolon as text, as browsers do.
func (f *Fields) parseForm(data string, cs charset) error {
	// A form from a file ends in a line break. One inside a value is escaped.
	for pair := range strings.SplitSeq(strings.Trim(data, "\r\n"), "&") {
		name, text, _ := strings.Cut(pair, "=")
		name, nameErr := url.QueryUnescape(name)
		text, textErr := url.QueryUnescape(text)
		if nameErr != nil || textErr != nil {
			return invalid("The form has a %% that starts no escape. Write it as %%25, or send JSON.")
		}
		if err := f.add(name, formValue(text, cs)); err != nil {
			return err
		}
	}
	return nil
}

func (f *Fields) parseMultipart(data []byte, boundary string) error {
	parts := multipart.NewReader(bytes.NewReader(data), boundary)
	for {
		part, err := parts.NextPart()
		if err == io.EOF { //nolint:errorlint // a wrapped EOF is a body that was cut short
			return nil
		}
		var text []byte
		if err == nil {
			text, err = io.ReadAll(part)
		}
		if err != nil {
			return invalid("The multipart form is malformed or cut short. Check its boundary, or send JSON.")
		}
		_, params, _ := mime.ParseMediaType(part.Header.Get("Content-Type"))
		if err := f.add(part.FormName(), formValue(string(text), charset(strings.ToLower(params["charset"])))); err != nil {
			return err
		}
	}
}

func formValue(raw string, cs charset) value {
	text, ok := cs.decode(raw)
	return value{kind: kindForm, text: text, garbled: !ok}
}
