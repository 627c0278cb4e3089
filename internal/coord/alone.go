package coord

import (
	"time"

	"github.com/luat-go/luat-go/internal/clock"
)

// Alone returns the coordinator of a node that has no others.
func Alone(self Member, c clock.Clock) *Coordinator {
	co := New(nullNetwork{self}, c)
	co.Settle()
	return co
}

type nullNetwork struct{ self Member }

func (n nullNetwork) Self() Member                   { return n.self }
func (nullNetwork) Others() []Member                 { return nil }
func (nullNetwork) Announce(time.Duration, []string) {}
func (nullNetwork) Route(string) []string            { return nil }
func (nullNetwork) Partners(string) []string         { return nil }
func (nullNetwork) Send(string, []byte)              {}
