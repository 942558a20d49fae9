package auth

import (
	"time"

	"github.com/auth/auth/internal/plainjson"
)

// readPlainSession reads a session's data without encoding/json, which would take a
// quarter of a refresh. It reports false for all but plain JSON with the usual fields,
// and d is then of no use. FuzzReadPlainSession holds the two together.
func readPlainSession(data []byte, d *sessionData) bool {
	r := plainjson.NewReader(string(data))
	when := func(t *time.Time) {
		if t.UnmarshalText([]byte(r.Text())) != nil {
			r.GiveUp()
		}
	}
	optional := func(c **Claims) {
		if *c == nil {
			*c = &Claims{}
		}
		(*c).readPlain(&r)
	}
	r.Object(func(name string) {
		switch name {
		case "v":
			d.Format = int(min(r.Count(), sessionFormat+1))
		case "createdAt":
			when(&d.CreatedAt)
		case "authTime":
			when(&d.AuthTime)
		case "method":
			d.Method = r.Text()
		case "scopes":
			d.Scopes = r.Texts()
		case "amr":
			d.AMR = r.Texts()
		case "account":
			optional(&d.Account)
		case "given":
			d.Given.readPlain(&r)
		case "hooked":
			optional(&d.Hooked)
		case "device":
			r.Object(func(name string) {
				switch name {
				case "ip":
					d.Device.IP = r.Text()
				case "userAgent":
					d.Device.UserAgent = r.Text()
				default:
					r.GiveUp()
				}
			})
		case "grant":
			r.Object(func(name string) {
				switch name {
				case "clientId":
					d.Grant.ClientID = r.Text()
				case "party":
					d.Grant.Party = r.Text()
				case "audience":
					d.Grant.Audience = r.Texts()
				default:
					r.GiveUp()
				}
			})
		default:
			r.GiveUp()
		}
	})
	return r.Done() && d.Format == sessionFormat
}

func (c *Claims) readPlain(r *plainjson.Reader) {
	r.Object(func(name string) {
		switch name {
		case "email":
			c.Email = r.Text()
		case "email_verified":
			c.EmailVerified = r.Bool()
		case "name":
			c.Name = r.Text()
		case "picture":
			c.Picture = r.Text()
		case "roles":
			c.Roles = r.Texts()
		case "extra":
			if c.Extra == nil {
				c.Extra = Extra{}
			}
			r.Object(func(name string) { c.Extra[name] = r.Value() })
		default:
			r.GiveUp()
		}
	})
}
