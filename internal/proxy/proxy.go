// Package proxy decides which peers may speak for a client.
package proxy

import (
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
)

// maxAddressBytes has room for IPv6 with a zone and a port.
const maxAddressBytes = 128

// List is the addresses of trusted proxies. The zero List trusts nobody.
type List struct{ ranges []netip.Prefix }

// Parse reads addresses and CIDR ranges.
func Parse(entries []string) (List, error) {
	var l List
	for _, entry := range entries {
		text := strings.TrimSpace(entry)
		p, err := netip.ParsePrefix(text)
		if ip, notIP := netip.ParseAddr(text); notIP == nil {
			p, err = netip.PrefixFrom(ip, ip.BitLen()), nil
		}
		// Peers are compared in their IPv4 form. A shorter prefix turns invalid.
		if p.Addr().Is4In6() {
			p = netip.PrefixFrom(p.Addr().Unmap(), p.Bits()-96)
		}
		if err != nil || !p.IsValid() {
			return List{}, fmt.Errorf(`%q is no address or range; write one per entry, like "10.0.0.7" or "10.0.0.0/8"`, entry)
		}
		l.ranges = append(l.ranges, p)
	}
	return l, nil
}

// Trusts reports whether the request's direct peer is a trusted proxy.
func (l List) Trusts(r *http.Request) bool { return l.contains(address(r.RemoteAddr)) }

// ClientIP returns the nearest address that is not a trusted proxy's: the peer,
// then X-Forwarded-For from the right. At an entry that is no address it stops
// with the proxy that passed it on, since anyone may have written the rest. The
// result is the zero Addr if the peer has no IP address.
func (l List) ClientIP(r *http.Request) netip.Addr {
	client := address(r.RemoteAddr)
	for _, line := range slices.Backward(r.Header["X-Forwarded-For"]) {
		for line != "" {
			comma := strings.LastIndexByte(line, ',')
			entry := strings.TrimSpace(line[comma+1:])
			line = line[:max(comma, 0)]
			if entry == "" {
				continue // RFC 9110 §5.6.1.2
			}
			next := address(entry)
			if !l.contains(client) || !next.IsValid() {
				return client
			}
			client = next
		}
	}
	return client
}

func (l List) contains(ip netip.Addr) bool {
	return slices.ContainsFunc(l.ranges, func(p netip.Prefix) bool { return p.Contains(ip) })
}

// address gives each address one spelling, and junk the zero Addr.
func address(text string) netip.Addr {
	if len(text) > maxAddressBytes { // the errors of netip quote the text, at twenty times its size
		return netip.Addr{}
	}
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		return withPort.Addr().Unmap().WithZone("")
	}
	if strings.HasPrefix(text, "[") && strings.HasSuffix(text, "]") {
		text = text[1 : len(text)-1]
	}
	ip, _ := netip.ParseAddr(text)
	return ip.Unmap().WithZone("")
}
