package coord

import (
	"cmp"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/coord/timesync"
)

// Clock is a hold on the shared clock, which is kept in step while there is one.
type Clock struct {
	co     *Coordinator
	jumped func()
}

// HoldClock returns a hold, whose jumped is called after each jump forward. That must not block or call the Coordinator.
func (co *Coordinator) HoldClock(jumped func()) *Clock {
	c := &Clock{co, jumped}
	co.step(func(now time.Duration) {
		co.holders[c] = struct{}{}
		co.survey(now)
		co.shared.Hold(now, true)
	})
	return c
}

// Now returns the shared time. A node that does not have it yet first waits for it, for up to timesync.JoinLimit.
func (c *Clock) Now() time.Duration {
	co := c.co
	co.mu.Lock()
	defer co.mu.Unlock()
	for !co.shared.Ready() && !co.closed && len(co.holders) > 0 {
		co.ready.Wait()
	}
	return co.shared.Read(co.now())
}

// Release ends the hold.
func (c *Clock) Release() {
	co := c.co
	co.step(func(now time.Duration) {
		delete(co.holders, c)
		co.shared.Hold(now, len(co.holders) > 0)
	})
}

func (co *Coordinator) hasClock() bool { return len(co.holders) > 0 || co.shared.Since() != 0 }

func (co *Coordinator) receiveTime(now time.Duration, from string, m timesync.Message) {
	if jumped := co.shared.Receive(now, from, m); jumped {
		for holder := range co.holders {
			holder.jumped()
		}
	}
}

// parent returns the first node with the clock on the way to the root, or "" if this is the root.
func (co *Coordinator) parent(online []Member) string {
	keepers := slices.DeleteFunc(slices.Clone(online), func(m Member) bool { return m.ClockSince == 0 })
	if len(keepers) == 0 {
		return ""
	}
	bySeniority := func(a, b Member) int { return cmp.Or(cmp.Compare(a.ClockSince, b.ClockSince), cmp.Compare(a.ID, b.ID)) }
	root, self := slices.MinFunc(keepers, bySeniority), Member{ID: co.network.Self().ID, ClockSince: co.shared.Since()}
	if self.ClockSince != 0 && bySeniority(self, root) < 0 {
		return ""
	}
	for _, id := range co.network.Route(root.ID) {
		if slices.ContainsFunc(keepers, func(m Member) bool { return m.ID == id }) {
			return id
		}
	}
	return root.ID
}
