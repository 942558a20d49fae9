package webhook

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"
)

func parseSecrets(c Config) ([][]byte, error) {
	var keys [][]byte
	for i, s := range append([]string{c.Secret}, c.OldSecrets...) {
		encoded, prefixed := strings.CutPrefix(strings.TrimSpace(s), "whsec_")
		key, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "="))
		if !prefixed || err != nil || len(key) < 24 || len(key) > 64 {
			name := "Secret"
			if i > 0 {
				name = fmt.Sprintf("OldSecrets[%d]", i-1)
			}
			return nil, fmt.Errorf(`webhook: Config.%s must be "whsec_" and the base64 of 24 to 64 random bytes; `+
				`make one with: echo whsec_$(openssl rand -base64 32)`, name)
		}
		keys = append(keys, key)
	}
	return keys, nil
}

// signedRequest signs each attempt afresh, because receivers refuse an old timestamp.
func signedRequest(ctx context.Context, url string, keys [][]byte, id string, now time.Time, body []byte) (*http.Request, error) {
	r, err := http.NewRequestWithContext(ctx, http.MethodPost, url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	timestamp := strconv.FormatInt(now.Unix(), 10)
	var signatures []string
	for _, key := range keys {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(id + "." + timestamp + "."))
		mac.Write(body)
		signatures = append(signatures, "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)))
	}
	r.Header.Set("Content-Type", "application/json")
	r.Header.Set("Webhook-Id", id)
	r.Header.Set("Webhook-Timestamp", timestamp)
	r.Header.Set("Webhook-Signature", strings.Join(signatures, " "))
	return r, nil
}
