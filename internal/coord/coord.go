// Package coord lets an app's nodes act together. It drives the state machines of timesync and election
// with a node's timers and frames. Until the app uses one of them, it has no timer and sends nothing.
//
// The fleet's directory says who takes part, so no frame goes to a node that has no use for it, or is too old for it.
package coord

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/coord/election"
	"github.com/luat-go/luat-go/internal/coord/timesync"
	"github.com/luat-go/luat-go/internal/wire"
)

// Member is one of the app's nodes.
type Member struct {
	ID, Name, Version string
	Tags              map[string]string
	Online            bool
	// ClockSince and Elections are what it has announced.
	ClockSince time.Duration
	Elections  []string
}

// Network is the app's nodes, as one of them sees them. No method may block or call the Coordinator.
type Network interface {
	Self() Member
	// Others returns the rest, in reach or not.
	Others() []Member
	// Announce tells them what this node takes part in.
	Announce(clockSince time.Duration, elections []string)
	// Route returns the nodes on a shortest path to one, after this node.
	Route(to string) []string
	// Partners returns a few of an election's candidates. Going from partner to partner leads to all.
	Partners(election string) []string
	Send(to string, frame []byte)
}

const frameFormat = 1

// frame holds one message. A later format has another number, and is ignored.
type frame struct {
	Format   int               `msgpack:"f"`
	Clock    *timesync.Message `msgpack:"c"`
	Name     string            `msgpack:"n"` // of the election
	Election *election.Message `msgpack:"e"`
}

// Coordinator is one node's part. It is safe for concurrent use.
type Coordinator struct {
	network Network
	clock   clock.Clock
	began   time.Time

	mu              sync.Mutex
	settled, closed bool
	shared          timesync.Clock
	holders         map[*Clock]struct{}
	ready           sync.Cond // the shared clock may be read
	candidacies     map[string]*Candidacy

	announcedSince     time.Duration
	announcedElections []string
	timerAt            time.Duration
	stopTimer          func() bool // nil if none is set
}

// New returns a coordinator that waits for Settle.
func New(network Network, c clock.Clock) *Coordinator {
	co := &Coordinator{network: network, clock: c, began: c.Now(), holders: map[*Clock]struct{}{}, candidacies: map[string]*Candidacy{}}
	co.ready.L = &co.mu
	return co
}

func (co *Coordinator) now() time.Duration { return co.clock.Now().Sub(co.began) }

// Settle says that the node has found the fleet, or has looked for it in vain. Until then it takes no lead.
func (co *Coordinator) Settle() {
	co.step(func(now time.Duration) {
		co.settled = true
		co.survey(now)
	})
}

// MembersChanged says that the Network may give other answers.
func (co *Coordinator) MembersChanged() { co.step(co.survey) }

// Members returns the app's nodes, this one included, by name.
func (co *Coordinator) Members() []Member {
	members := append(co.network.Others(), co.network.Self())
	slices.SortFunc(members, func(a, b Member) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.ID, b.ID)) })
	return members
}

// Receive takes a frame that another node has sent.
func (co *Coordinator) Receive(from string, payload []byte) error {
	f, err := wire.Unmarshal[frame](payload)
	if err != nil || f.Format != frameFormat {
		return err
	}
	co.step(func(now time.Duration) {
		if f.Clock != nil && co.hasClock() {
			co.receiveTime(now, from, *f.Clock)
		}
		if c := co.candidacies[f.Name]; c != nil && c.machine != nil && f.Election != nil {
			c.machine.Receive(now, from, *f.Election)
		}
	})
	return nil
}

// Close stops the timer, and ends each wait for the clock.
func (co *Coordinator) Close() {
	co.mu.Lock()
	defer co.mu.Unlock()
	co.closed = true
	co.setTimer(0, 0, false)
	co.ready.Broadcast()
}

// step gives the machines an input, and then carries out what they ask for.
func (co *Coordinator) step(input func(now time.Duration)) {
	co.mu.Lock()
	defer co.mu.Unlock()
	if co.closed {
		return
	}
	now := co.now()
	since := co.shared.Since()
	input(now)
	if co.shared.Since() != since {
		co.survey(now) // the root may be another
	}
	for _, out := range co.shared.Outbox() {
		co.network.Send(out.To, wire.Marshal(frame{Format: frameFormat, Clock: &out.Message}))
	}
	if co.shared.Ready() {
		co.ready.Broadcast()
	}
	due, wanted := co.shared.Due()
	for name, c := range co.candidacies {
		if c.machine == nil {
			continue
		}
		for _, out := range c.machine.Outbox() {
			co.network.Send(out.To, wire.Marshal(frame{Format: frameFormat, Name: name, Election: &out.Message}))
		}
		c.publish()
		if !wanted || c.machine.Due() < due {
			due, wanted = c.machine.Due(), true
		}
	}
	co.announce()
	co.setTimer(now, due, wanted)
}

func (co *Coordinator) announce() {
	since, elections := co.shared.Since(), slices.Sorted(maps.Keys(co.candidacies))
	if since == co.announcedSince && slices.Equal(elections, co.announcedElections) {
		return
	}
	co.announcedSince, co.announcedElections = since, elections
	co.network.Announce(since, elections)
}

// survey tells the machines of the other nodes.
func (co *Coordinator) survey(now time.Duration) {
	if !co.settled || len(co.candidacies) == 0 && !co.hasClock() {
		return
	}
	online := slices.DeleteFunc(co.network.Others(), func(m Member) bool { return !m.Online })
	if co.hasClock() {
		co.shared.SetParent(now, co.parent(online))
	}
	for _, c := range co.candidacies {
		c.survey(now, online)
	}
}

func (co *Coordinator) setTimer(now, at time.Duration, wanted bool) {
	if co.stopTimer != nil {
		if wanted && at == co.timerAt {
			return
		}
		co.stopTimer()
		co.stopTimer = nil
	}
	if wanted {
		co.timerAt, co.stopTimer = at, co.clock.AfterFunc(at-now, func() { co.step(co.tick) })
	}
}

func (co *Coordinator) tick(now time.Duration) {
	co.setTimer(now, 0, false)
	co.shared.Tick(now)
	for _, c := range co.candidacies {
		if c.machine != nil {
			c.machine.Tick(now)
		}
	}
}
