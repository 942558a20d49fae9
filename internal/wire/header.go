package wire

import (
	"net/http"
	"strconv"
	"strings"
)

// RetryKey returns a request's Idempotency-Key, or "". The header's specification
// quotes the key and most clients do not; both mean the same.
func RetryKey(r *http.Request) (string, error) {
	values := r.Header.Values("Idempotency-Key")
	if len(values) == 0 {
		return "", nil
	}
	if len(values) > 1 {
		return "", invalid("The request has more than one Idempotency-Key header. Send one.")
	}
	key := strings.TrimSpace(values[0])
	if !strings.HasPrefix(key, `"`) {
		return key, nil
	}
	key, err := strconv.Unquote(key)
	if err != nil {
		return "", invalid("The Idempotency-Key header starts with a quote and is not one quoted string. Send the key without quotes.")
	}
	return key, nil
}
