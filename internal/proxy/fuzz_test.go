package proxy_test

import (
	"net"
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/auth/auth/internal/proxy"
)

// The reference splits the whole chain, and reads each entry with package net.
func FuzzForwardedChain(f *testing.F) {
	f.Add("192.0.2.9, 192.0.2.2:80,,", "10.0.0.2, [::ffff:10.0.0.3]:443")
	f.Add("[2001:db8::1]", "\t10.1.1.1 ,")
	f.Add("192.0.2.9, unknown", "10.0.0.2")
	f.Add("2001:DB8::1", "[10.0.0.2]")
	f.Add("", "010.0.0.2, 10.0.0.2:65536")
	l, err := proxy.Parse([]string{"10.0.0.0/8"})
	require.NoError(f, err)
	wrapped := regexp.MustCompile(`^(?:\[(.*:.*)\]:(\d+)|([\d.]+):(\d+)|\[(.*)\])$`)
	f.Fuzz(func(t *testing.T, first, second string) {
		if strings.Contains(first+second, "%") { // package net has no zones
			require.Empty(t, l.ClientIP(request("10.0.0.1:1", first, second)).Zone())
			return
		}
		want, chain := net.IPv4(10, 0, 0, 1), strings.Split(first+","+second, ",")
		for i := len(chain) - 1; i >= 0 && want.To4() != nil && want.To4()[0] == 10; i-- {
			entry := strings.TrimSpace(chain[i])
			if entry == "" {
				continue
			}
			if m := wrapped.FindStringSubmatch(entry); m != nil {
				if port := strings.TrimLeft(m[2]+m[4], "0"); len(port) < 5 || len(port) == 5 && port <= "65535" {
					entry = m[1] + m[3] + m[5]
				}
			}
			ip := net.ParseIP(entry)
			if ip == nil || len(strings.TrimSpace(chain[i])) > 128 {
				break
			}
			want = ip
		}
		require.Equal(t, netip.MustParseAddr(want.String()), l.ClientIP(request("10.0.0.1:1", first, second)))
	})
}
