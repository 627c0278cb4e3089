package coord

import (
	"testing"
	"time"

	"github.com/luat-go/luat-go/internal/coord/election"
	"github.com/luat-go/luat-go/internal/coord/timesync"
	"github.com/luat-go/luat-go/internal/wire"
)

// stoppedClock counts the timers that are set, and fires none.
type stoppedClock struct{ timers int }

func (*stoppedClock) Now() time.Time { return time.Unix(0, 0) }

func (c *stoppedClock) AfterFunc(time.Duration, func()) func() bool {
	c.timers++
	return func() bool { return true }
}

var frames = []frame{
	{Format: frameFormat, Clock: &timesync.Message{Asked: 1, Time: time.Hour}},
	{Format: frameFormat, Name: "desk", Election: &election.Message{Node: "b", Run: 1, Serial: 1, Served: 3}},
}

func TestAnUnusedCoordinatorSetsNoTimer(t *testing.T) {
	c := new(stoppedClock)
	co := Alone(Member{ID: "a"}, c)
	co.MembersChanged()
	for _, f := range frames {
		if err := co.Receive("b", wire.Marshal(f)); err != nil {
			t.Fatal(err)
		}
	}
	if c.timers != 0 {
		t.Errorf("it set %d", c.timers)
	}
}

func FuzzFrames(f *testing.F) {
	for _, each := range frames {
		f.Add(wire.Marshal(each))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		co := Alone(Member{ID: "a"}, new(stoppedClock))
		shared, candidacy := co.HoldClock(func() {}), co.Stand("desk", func() {})
		before := shared.Now()
		_ = co.Receive("b", data)
		candidacy.Leader()
		if after := shared.Now(); after < before {
			t.Errorf("the clock went from %v to %v", before, after)
		}
	})
}
