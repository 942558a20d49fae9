package webhook_test

import (
	"fmt"
	"log/slog"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/auth/auth/webhook"
)

func TestConfig_PrintsNoSecret(t *testing.T) {
	c := webhook.Config{URL: "https://example.com/hidden", Secret: "hidden", OldSecrets: []string{"hidden"}}
	assert.NotContains(t, fmt.Sprintf("%v %+v %#v %v", c, c, &c, slog.AnyValue(c).Resolve()), "hidden")
}
