package clock

import (
	"time"

	"github.com/luat-go/luat-go/internal/zone"
)

// Calendar is a Clock whose date and zone a simulation sets, while Now runs on.
type Calendar interface {
	Date() time.Time
	// Follow adds one that is told each time the date is set.
	Follow(Follower)
}

// Follower is something that waits for a date. Any goroutine may call its methods.
type Follower interface {
	DateSet()
	// Busy reports whether it is at work, so that no time may be skipped.
	Busy() bool
}

// Date returns the date that c's machine shows, in its zone. It is not for measuring time.
func Date(c Clock) time.Time {
	if calendar, ok := c.(Calendar); ok {
		return calendar.Date()
	}
	return c.Now().In(zone.Local())
}
