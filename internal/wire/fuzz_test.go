package wire

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"io"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/charmap"

	"github.com/auth/auth"
)

const formType = "application/x-www-form-urlencoded"

func readText(contentType, body string) *Fields {
	return Read(httptest.NewRecorder(), &http.Request{
		Header: http.Header{"Content-Type": {contentType}}, Body: io.NopCloser(strings.NewReader(body)),
	})
}

// lookup asks for one field, unaffected by the faults of the others.
func lookup(f *Fields, name string) (string, bool) { return (&Fields{values: f.values}).Lookup(name) }

// unmarked reports whether a body is small, and neither gzip nor UTF-16 nor behind a byte-order mark.
func unmarked(body string) bool {
	return len(body) <= MaxBody && !strings.Contains(body[:min(2, len(body))], "\x00") &&
		!strings.HasPrefix(body, "\x1f\x8b") && !strings.HasPrefix(body, "\xff\xfe") &&
		!strings.HasPrefix(body, "\xfe\xff") && !strings.HasPrefix(body, "\ufeff")
}

// The reference is encoding/json reading a map. Read differs only by refusing a field
// that is repeated or that encoding/json would mend with U+FFFD.
func FuzzJSON(f *testing.F) {
	for _, body := range []string{
		``, `null`, `{}`, ` {"a":"b", "C":"é\n\u00e9"} `, `{"a":"1","A":"2"}`, `{"a":"1","\u0061":"2"}`, `{"a":null,"a":"2"}`, `{"a":"1","a":null}`,
		`{"a":"\ud83d\ude00"}`, `{"a":"\ud83d"}`, `{"a":"\ude00\ud83d"}`, `{"a":"\\ud83d"}`, `{"a":"\ufffd"}`, "{\"a\":\"\xff\"}",
		`{"a":1e999,"b":true,"c":["d"],"e":{"f":"g"}}`, `{"a":"b"}{}`, `{"a":"b",}`, `["a"]`, `"a"`, `{"a":"b`, `a=b`,
	} {
		f.Add(body)
	}
	replacement := regexp.MustCompile(`(?i)\\ufffd|` + "\ufffd")
	f.Fuzz(func(t *testing.T, body string) {
		if !unmarked(body) || strings.Count(body, ",") >= maxFields {
			return
		}
		got := readText("application/json", body)
		var want map[string]json.RawMessage
		if trimmed := strings.TrimSpace(body); trimmed == "" || trimmed == "null" {
			require.Empty(t, got.values)
		} else if json.Unmarshal([]byte(body), &want) != nil {
			require.ErrorIs(t, got.Err(), auth.ErrInvalidInput)
			return
		}
		require.NoError(t, got.Err())
		for name, raw := range want {
			text, ok := lookup(got, name)
			var wanted string
			switch {
			case string(raw) == "null": // like absent, so another of that name may count
			case json.Unmarshal(raw, &wanted) != nil:
				require.False(t, ok)
			case ok:
				require.Equal(t, wanted, text)
				require.True(t, utf8.Valid(raw))
				require.LessOrEqual(t, strings.Count(text, "\ufffd"), len(replacement.FindAll(raw, -1)))
			default:
				require.True(t, strings.Contains(wanted, "\ufffd") || len(got.values[strings.ToLower(name)]) > 1)
			}
		}
	})
}

// The reference is url.ParseQuery.
func FuzzForm(f *testing.F) {
	for _, body := range []string{"a=b", "a=b+c%20d&E=%C3%A9\r\n", "a=1&A=2", "a=1&%61=2", "a=b;c=d", "a==&b", "a=%", "a=%ff", "%zz=b", "a=%00&&"} {
		f.Add(body)
	}
	f.Fuzz(func(t *testing.T, tail string) {
		body := "x=&" + tail // what starts like this is a form
		if len(body) > MaxBody || strings.Count(body, "&") >= maxFields {
			return
		}
		got := readText(formType, body)
		parsed, err := url.ParseQuery(strings.ReplaceAll(strings.TrimRight(body, "\r\n"), ";", "%3B"))
		if err != nil {
			require.ErrorIs(t, got.Err(), auth.ErrInvalidInput)
			return
		}
		require.NoError(t, got.Err())
		want := url.Values{}
		for name, values := range parsed {
			want[strings.ToLower(name)] = append(want[strings.ToLower(name)], values...)
		}
		delete(want, "") // nobody asks for it
		delete(got.values, "")
		require.Len(t, got.values, len(want))
		for name, values := range want {
			text, ok := lookup(got, name)
			require.Equal(t, len(values) == 1 && utf8.ValidString(values[0]), ok)
			if ok {
				require.Equal(t, values[0], text)
			}
		}
	})
}

func inUTF16(order binary.AppendByteOrder, s string) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(s)) {
		b = order.AppendUint16(b, unit)
	}
	return string(b)
}

// spellings returns pairs of content type and body, each with text as its password.
func spellings(t testing.TB, text string) [][2]string {
	object, err := json.Marshal(map[string]string{"password": text})
	require.NoError(t, err)
	var parts bytes.Buffer
	w := multipart.NewWriter(&parts)
	require.NoError(t, w.WriteField("password", text))
	require.NoError(t, w.Close())
	all := [][2]string{{w.FormDataContentType(), parts.String()}}
	for _, body := range []string{string(object), "password=" + url.QueryEscape(text)} {
		all = append(all, [2]string{"", body}, [2]string{formType, body}, [2]string{"text/plain; charset=latin1", "\ufeff" + body})
		for _, order := range []binary.AppendByteOrder{binary.LittleEndian, binary.BigEndian} {
			all = append(all, [2]string{"", inUTF16(order, body)}, [2]string{"", inUTF16(order, "\ufeff"+body)})
		}
	}
	if legacy, err := charmap.Windows1252.NewEncoder().String(string(object)); err == nil {
		all = append(all, [2]string{"application/json; charset=ISO-8859-1", legacy})
	}
	if legacy, err := charmap.Windows1252.NewEncoder().String(text); err == nil {
		all = append(all, [2]string{formType + "; charset=windows-1252", "password=" + url.QueryEscape(legacy)})
	}
	return all
}

// A password arrives as it was typed, in each format and charset.
func FuzzCharsets(f *testing.F) {
	for _, text := range []string{"", "plain", " a&b=c+d%20;\r\n", `"\ud800\`, "pässwörd €", "\ufeff\ufffd\x00", "パスワード😀"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if !utf8.ValidString(text) || len(text) > 1024 {
			return
		}
		for _, s := range spellings(t, text) {
			got := readText(s[0], s[1])
			require.Equal(t, text, got.Optional("password"), "%q", s)
			require.NoError(t, got.Err())
		}
	})
}

// Whatever the label and the bytes, a field is text without substitutes, and a refusal
// is the caller's fault and does not quote the body.
func FuzzRead(f *testing.F) {
	for _, s := range spellings(f, "hunter2é") {
		f.Add(s[0], s[1])
		f.Add(s[0], s[1][:len(s[1])-3])
	}
	f.Add("text/plain; charset=shift_jis", "password=hunter2%83%70")
	f.Add("text/plain; charset=cp1252", "password=hunter2%81")
	f.Add("", inUTF16(binary.BigEndian, "password=hunter2")+"\xd8\x00")
	f.Add("multipart/form-data; boundary=b", "--b\r\nContent-Disposition: form-data; name=a\r\nContent-Type: text/plain; charset=latin1\r\n\r\n\xe9\r\n--b--")
	f.Fuzz(func(t *testing.T, contentType, body string) {
		got := readText(contentType, body)
		// U+FFFD has a byte FD in UTF-16 and BD in UTF-8, which may be escaped.
		lower := strings.ToLower(strings.ReplaceAll(body, "\x00", ""))
		sent := strings.Contains(body, "\xfd") || strings.Contains(body, "\xbd") || strings.Contains(lower, "fd") || strings.Contains(lower, "bd")
		for name := range got.values {
			text, _ := lookup(got, name)
			require.True(t, utf8.ValidString(text))
			require.True(t, sent || !strings.Contains(text, "\ufffd"))
		}
		if got.Optional("password"); got.Err() != nil {
			var e *auth.Error
			require.ErrorAs(t, got.Err(), &e)
			require.Contains(t, []int{http.StatusBadRequest, http.StatusRequestEntityTooLarge}, e.Status)
			require.NotContains(t, e.Error(), "hunter2")
		}
	})
}

// A key means the same with and without the quotes of RFC 9651 §3.3.3.
func FuzzRetryKey(f *testing.F) {
	for _, key := range []string{"", "8e03978e-40d5", `a"b\c`, `"a"`, `"a`, `"a" "b"`, " a ", "é\xff"} {
		f.Add(key)
	}
	read := func(header string) (string, error) {
		return RetryKey(&http.Request{Header: http.Header{"Idempotency-Key": {header}}})
	}
	f.Fuzz(func(t *testing.T, key string) {
		got, err := read(strconv.Quote(key))
		require.NoError(t, err)
		require.Equal(t, key, got)

		got, err = read(key)
		switch key = strings.TrimSpace(key); {
		case !strings.HasPrefix(key, `"`):
			require.NoError(t, err)
			require.Equal(t, key, got)
		case len(key) < 2 || !strings.HasSuffix(key, `"`):
			require.ErrorIs(t, err, auth.ErrInvalidInput)
		}
	})
}
