package auth

import (
	"fmt"
	"time"
)

// None switches off a Leeway or RetryWindow, for which zero means the default.
const None time.Duration = -1

// duration is a setting with its default and range. Where least is zero, it may
// be None.
type duration struct {
	name               string
	value              *time.Duration
	usual, least, most time.Duration
}

func setDurations(config string, settings ...duration) error {
	for _, d := range settings {
		switch v := *d.value; {
		case v == 0:
			*d.value = d.usual
		case v == None && d.least == 0:
			*d.value = 0
		case v < max(d.least, time.Millisecond) || v > d.most:
			return fmt.Errorf("auth: %s.%s is %v and must be from %v to %v; write it with a unit, as in 30 * time.Second, or leave it out for %v",
				config, d.name, v, max(d.least, time.Millisecond), d.most, d.usual)
		}
	}
	return nil
}

func clockOr(now func() time.Time) func() time.Time {
	if now == nil {
		return time.Now
	}
	return now
}

// storeTime cuts t to what every store keeps.
func storeTime(t time.Time) time.Time { return t.Truncate(time.Millisecond).UTC() }

func earlier(a, b time.Time) time.Time {
	if b.Before(a) {
		return b
	}
	return a
}
