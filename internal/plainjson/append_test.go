package plainjson_test

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth/internal/plainjson"
)

func FuzzAppend(f *testing.F) {
	for _, s := range []string{"", "plain", "{", `a","sub":"b`, `\`, "a&b", "<", ">", "\x00", "\x7f", "\xff", "é\u2028"} {
		f.Add(s, int64(-1))
	}
	f.Fuzz(func(t *testing.T, s string, n int64) {
		v := struct {
			Text  string   `json:"text,omitempty"`
			Texts []string `json:"texts,omitempty"`
			Int   int64    `json:"int"`
			Any   any      `json:"any"`
		}{s, []string{s, s}[:n&1*2], n, []any{s, n > 0, n, map[string]string{s: s}}[n&3]}
		b := plainjson.TextField([]byte("{"), "text", v.Text)
		b = plainjson.IntField(plainjson.TextsField(b, "texts", v.Texts), "int", v.Int)
		b, err := plainjson.AnyField(b, "any", v.Any)
		require.NoError(t, err)
		want, err := json.Marshal(v)
		require.NoError(t, err)
		require.Equal(t, string(want), string(b)+"}")
	})
}

func TestReader_GivesUpOnDeepValues(t *testing.T) {
	text := "1"
	for depth := 1; depth < 20; depth++ {
		r := plainjson.NewReader(text)
		r.Value()
		require.Equal(t, depth <= 16, r.Done(), text)
		text = "[" + text + "]"
	}
}
