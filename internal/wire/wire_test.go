package wire_test

import (
	"encoding/binary"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/auth/auth"
	"github.com/auth/auth/internal/wire"
)

const (
	jsonType      = "application/json"
	formType      = "application/x-www-form-urlencoded"
	multipartType = "multipart/form-data; boundary=b"
)

func read(contentType, body string) *wire.Fields {
	r := httptest.NewRequest(http.MethodPost, "/?password=from-the-query", strings.NewReader(body))
	r.Header.Set("Content-Type", contentType)
	return wire.Read(httptest.NewRecorder(), r)
}

func inUTF16(order binary.AppendByteOrder, s string) string {
	var b []byte
	for _, u := range utf16.Encode([]rune(s)) {
		b = order.AppendUint16(b, u)
	}
	return string(b)
}

func part(name, text string) string {
	return "--b\r\nContent-Disposition: form-data; name=\"" + name + "\"\r\n\r\n" + text + "\r\n"
}

func TestRead_EveryUsualFormGivesTheSameFields(t *testing.T) {
	const want = " pä;s=€ "
	const clean = `{"password":"` + want + `","all":true}`
	for name, c := range map[string][2]string{
		"clean":               {jsonType, clean},
		"no type":             {"", clean},
		"broken type":         {"json;;", clean},
		"curl's default":      {formType, clean},
		"fetch's default":     {"text/plain;charset=UTF-8", clean},
		"quoted charset":      {`Application/JSON; charset="utf-8"`, clean},
		"BOM":                 {jsonType, "\ufeff" + clean},
		"BOM outranks label":  {jsonType + "; charset=iso-8859-1", "\ufeff" + clean},
		"UTF-16LE":            {jsonType, inUTF16(binary.LittleEndian, "\ufeff"+clean+"\r\n")},
		"UTF-16BE":            {jsonType, inUTF16(binary.BigEndian, "\ufeff"+clean)},
		"UTF-16LE unmarked":   {jsonType + "; charset=utf-16", inUTF16(binary.LittleEndian, clean)},
		"UTF-16BE unmarked":   {"", inUTF16(binary.BigEndian, clean)},
		"declared code page":  {jsonType + "; charset=Windows-1252", "{\"password\":\" p\xe4;s=\x80 \",\"all\":true}"},
		"escapes":             {jsonType + "; charset=shift_jis", `{"password":" p\u00e4;s=\u20ac ","all":true}`},
		"CRLF":                {formType, "\r\n{\r\n\t\"password\": \"" + want + "\",\r\n\t\"all\": true\r\n}\r\n"},
		"null and unknown":    {jsonType, `{"name":null,"x":[{"password":1e999}],"x":"` + "\xff" + `",` + clean[1:]},
		"capitalised":         {jsonType, `{"Password":"` + want + `","All":true}`},
		"form":                {formType, "password=+p%C3%A4%3Bs%3D%E2%82%AC+&all=true"},
		"form typed by hand":  {"", "all=on&password=" + want + "\r\n"},
		"form in a code page": {formType + "; charset=ISO-8859-1", "password=+p%E4;s=%80+&all=1"},
		"multipart":           {multipartType, part("password", want) + part("all", "True") + "--b--\r\n"},
	} {
		t.Run(name, func(t *testing.T) {
			f := read(c[0], c[1])
			assert.Equal(t, want, f.Required("password"))
			assert.True(t, f.Bool("all"))
			_, present := f.Lookup("name")
			assert.False(t, present)
			assert.NoError(t, f.Err())
		})
	}
}

func TestRead_FaultsAreNamedWithoutQuotingTheBody(t *testing.T) {
	for _, c := range [][3]string{
		{jsonType, ``, `"password" is missing`},
		{jsonType, `null`, `"password" is missing`},
		{jsonType, `{"password":null}`, `"password" is missing`},
		{jsonType, `{"password":""}`, `"password" is missing or empty`},
		{jsonType, `{"password":1234}`, `"password" must be a string, not a number`},
		{jsonType, `{"password":{"$ne":"hunter2"}}`, `not an object`},
		{jsonType, `{"password":["hunter2"]}`, `not an array`},
		{jsonType, `{"password":true}`, `not a boolean`},
		{jsonType, `{"password":"hunter2","all":"yes"}`, `"all" must be a boolean`},
		{formType, `password=hunter2&all=maybe`, `"all" must be true or false`},
		{jsonType, `{"password":"hunter2","PASSWORD":"b"}`, `"password" appears more than once`},
		{formType, `password=hunter2&password=b`, `"password" appears more than once`},
		{jsonType, `{"password":"hunter2"`, `not valid JSON at byte 21`},
		{jsonType, `{"password":"hunter2",}`, `not valid JSON`},
		{formType, `'{password:hunter2=}'`, `not valid JSON at byte 1`},
		{jsonType, `password=hunter2`, `not valid JSON`},
		{jsonType, strings.Repeat("[", 60000), `not valid JSON`},
		{jsonType, `{"password":"hunter2"}{}`, `goes on after`},
		{jsonType, `["hunter2"]`, `must be a JSON object`},
		{formType, `password=hunter2%`, `%25`},
		{multipartType, part("password", "hunter2"), `cut short`},
		{jsonType, "\x1f\x8b\x08", `compressed`},

		{jsonType, "{\"password\":\"hunter2\xe4\"}", `"password" is not valid text`},
		{formType, "password=hunter2%E4", `"password" is not valid text`},
		{multipartType, part("password", "hunter2\xe4") + "--b--", `"password" is not valid text`},
		{jsonType + "; charset=koi8-r", `{"password":"hunter2ä"}`, `"password" is not valid text`},
		{jsonType, `{"password":"hunter2\ud83d"}`, `"password" is not valid text`},
		{jsonType, `{"password":"\ude00\ud83dhunter2"}`, `"password" is not valid text`},
		{jsonType, inUTF16(binary.LittleEndian, `{"password":"`) + "\x3d\xd8\"\x00}\x00", `valid UTF-16`},
		{jsonType, inUTF16(binary.LittleEndian, `{}`) + "\n", `valid UTF-16`},
	} {
		f := read(c[0], c[1])
		f.Required("password")
		f.Bool("all")
		require.ErrorIs(t, f.Err(), auth.ErrInvalidInput, "%.80q", c[1])
		assert.ErrorContains(t, f.Err(), c[2])
		assert.NotContains(t, fmt.Sprintf("%v %+v", f.Err(), f), "hunter2")
	}
}

func TestRead_KeepsEscapesThatOnlyLookBroken(t *testing.T) {
	f := read(jsonType, `{"password":"\ud83d\ude00 \\ud83d \ufffd"}`)
	assert.Equal(t, "😀 \\ud83d \ufffd", f.Required("password"))
	assert.NoError(t, f.Err())
}

func TestRead_StopsAtTheLimit(t *testing.T) {
	full := `{"password":"x"}` + strings.Repeat(" ", wire.MaxBody-16)
	require.NoError(t, read(jsonType, full).Err())

	for length, mostRead := range map[int64]int{1 << 20: 0, -1: wire.MaxBody + 1} {
		body := strings.NewReader(strings.Repeat(" ", 1<<20))
		r, w := httptest.NewRequest(http.MethodPost, "/", body), httptest.NewRecorder()
		r.ContentLength = length
		var e *auth.Error
		require.ErrorAs(t, wire.Read(w, r).Err(), &e)
		assert.Equal(t, http.StatusRequestEntityTooLarge, e.Status)
		assert.LessOrEqual(t, 1<<20-body.Len(), mostRead)
	}
}

func TestRead_RefusesABodyThatBrokeOff(t *testing.T) {
	body := io.MultiReader(strings.NewReader("password=half"), iotest.ErrReader(io.ErrUnexpectedEOF))
	f := wire.Read(httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/", body))
	assert.ErrorContains(t, f.Err(), "did not arrive in full")
}

func TestRead_DamagedBodiesGiveCleanTextOrA400(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	const clean = `{"password":"ä\ud83d\ude00\\","x":[1,{}]}`
	samples := []string{clean, inUTF16(binary.BigEndian, clean), "password=%C3%A4&x=1"}
	for range 5000 {
		body := []byte(samples[random.IntN(len(samples))])
		body[random.IntN(len(body))] = byte(random.Uint32())
		f := read("", string(body))
		if text := f.Required("password"); f.Err() != nil {
			require.ErrorIs(t, f.Err(), auth.ErrInvalidInput)
		} else {
			require.NotContains(t, text, string(utf8.RuneError), "%q", body)
			require.True(t, utf8.ValidString(text), "%q", body)
		}
	}
}
