// Package timesync keeps one node's copy of a clock that a group shares. It is a state machine with no I/O:
// each method is given the machine's monotonic time, and messages are taken from Outbox.
//
// The nodes form a tree, whose root is the one that has had the clock for longest. Each asks its parent for the time
// once a second, as in NTP, and corrects its offset and its pace. A node that is behind by more than errors of
// measurement explain jumps forward, also if it is the parent. That is how two groups come to one clock.
package timesync

import (
	"slices"
	"time"
)

const (
	pollPeriod = time.Second
	// JoinLimit is how long a node waits for the group's time before it goes on with its own.
	JoinLimit = 2 * time.Second
	joinRetry = 100 * time.Millisecond
	// A node that joins or jumps takes burst samples without a pause, or fewer if one has a round trip under quickTrip.
	burst     = 4
	quickTrip = 500 * time.Microsecond
	// linger is how long a node goes on asking after the last use of its clock. It outlasts a swap.
	linger = 2 * time.Minute
	// slack is what two clocks may drift apart between two samples.
	slack = 2 * time.Millisecond
	// A correction is spread over a poll period, or over slewFactor times its size if that is longer.
	slewFactor  = 20
	maxAwaited  = 32
	longestTime = 100 * 365 * 24 * time.Hour
)

// Message is a request for the time, or the answer to one.
type Message struct {
	Answer bool `msgpack:"a"`
	// Asked is when the request left, on the asker's own clock.
	Asked time.Duration `msgpack:"q"`
	// Time is the sender's estimate, which is at most Error ahead of the root's clock.
	Time  time.Duration `msgpack:"t"`
	Error time.Duration `msgpack:"e"`
}

// Envelope is a message to send.
type Envelope struct {
	To string
	Message
}

type phase int

const (
	asleep  phase = iota // nobody uses the clock, so it costs nothing
	joining              // it is not read yet, so it may be set either way
	running
)

// Clock is not safe for concurrent use. Its zero value has no time yet.
type Clock struct {
	phase     phase
	held      bool
	sleepAt   time.Duration // unless it is held
	joinBy    time.Duration
	parent    string
	hasParent bool // SetParent has been called

	estimate line
	samples  samples
	err      time.Duration // see Message.Error
	// The clock reads lead more than the estimate at leadFrom, and less and less so until leadUntil.
	lead, leadFrom, leadUntil time.Duration
	lastRead                  time.Duration
	since                     time.Duration

	pollAt  time.Duration
	awaited []time.Duration // the Asked of recent requests
	hurry   int             // samples left of a burst
	outbox  []Envelope
}

// Hold says whether the node's own app uses the clock.
func (c *Clock) Hold(now time.Duration, held bool) {
	c.held = held
	c.use(now)
}

func (c *Clock) use(now time.Duration) {
	c.sleepAt = now + linger
	if c.phase == asleep {
		c.phase, c.joinBy, c.samples = joining, now+JoinLimit, nil
		c.startBurst(now)
	}
	c.Tick(now)
}

// SetParent names the node to follow, or with "" makes this one the root. Until the first call a node waits to join.
func (c *Clock) SetParent(now time.Duration, parent string) {
	if parent != c.parent {
		c.pollAt = now
	}
	c.parent, c.hasParent = parent, true
	if parent == "" {
		// Or errors in the pace could add up from one root to the next.
		c.estimate = line{now, c.estimate.at(now), min(max(c.estimate.skew, -maxRootSkew), maxRootSkew)}
	}
	c.Tick(now)
}

// Ready reports whether the clock may be read.
func (c *Clock) Ready() bool { return c.phase == running }

// Since is the clock's time when this node came to it, or 0 if it never has. The node with the least is the root.
func (c *Clock) Since() time.Duration { return c.since }

// Read returns the time, which is never less than an earlier one.
func (c *Clock) Read(now time.Duration) time.Duration {
	c.lastRead = c.shown(now)
	return c.lastRead
}

func (c *Clock) shown(now time.Duration) time.Duration {
	t := c.estimate.at(now)
	if now < c.leadUntil {
		t += time.Duration(float64(c.lead) * float64(c.leadUntil-now) / float64(c.leadUntil-c.leadFrom))
	}
	return max(t, c.lastRead)
}

// Due returns when Tick must be called next, if it must.
func (c *Clock) Due() (at time.Duration, ok bool) {
	switch {
	case c.phase == joining && c.parent != "":
		return min(c.pollAt, c.joinBy), true
	case c.phase == joining:
		return c.joinBy, true
	case c.phase == running && c.parent != "":
		return c.pollAt, true
	}
	return c.sleepAt, c.phase == running && !c.held
}

// Tick does what has come due.
func (c *Clock) Tick(now time.Duration) {
	if c.phase == joining && (now >= c.joinBy || c.hasParent && c.parent == "") {
		c.run(now)
	}
	if c.phase == running && !c.held && now >= c.sleepAt {
		c.phase = asleep
	}
	if c.phase == asleep || c.parent == "" || now < c.pollAt {
		return
	}
	request := Message{Asked: now, Time: c.estimate.at(now), Error: c.err}
	c.pollAt = now + pollPeriod
	if c.phase == joining {
		// It only has to stay above what it has shown, so it cannot drag the group along.
		request.Time, request.Error, c.pollAt = c.lastRead, 0, now+joinRetry
	}
	c.awaited = append(c.awaited[max(0, len(c.awaited)+1-maxAwaited):], now)
	c.outbox = append(c.outbox, Envelope{c.parent, request})
}

// run ends the joining. A node that has never had the time, and has been told none, starts from 0.
func (c *Clock) run(now time.Duration) {
	if c.since == 0 && len(c.samples) == 0 {
		c.estimate = line{local: now}
	}
	if c.since == 0 || len(c.samples) > 0 {
		c.since = max(1, c.estimate.at(now))
	}
	c.phase, c.leadUntil = running, now
}

// Receive takes a message, and reports whether the clock has jumped.
func (c *Clock) Receive(now time.Duration, from string, m Message) (jumped bool) {
	if m.Time < 0 || m.Time > longestTime || m.Error < 0 || m.Error > longestTime {
		return false
	}
	if m.Answer && (c.phase == asleep || !slices.Contains(c.awaited, m.Asked)) {
		return false
	}
	if !m.Answer {
		c.use(now)
	}
	jumped = c.phase == running && m.Time-m.Error > c.estimate.at(now)+c.ownError()+slack
	if jumped {
		c.estimate, c.err, c.since = line{now, m.Time, c.estimate.skew}, m.Error, m.Time
		c.samples, c.awaited, c.leadUntil = nil, nil, now
		c.startBurst(now)
	}
	switch {
	case m.Answer:
		c.correct(now, m)
	case c.phase == running && !jumped: // after a jump the asker knows better
		c.outbox = append(c.outbox, Envelope{from, Message{Answer: true, Asked: m.Asked, Time: c.estimate.at(now), Error: c.ownError()}})
	}
	c.Tick(now)
	return jumped
}

// ownError is 0 for a root. It keeps err for when it has a parent again, so that a node on a bad link does not push the group at each return.
func (c *Clock) ownError() time.Duration {
	if c.parent == "" {
		return 0
	}
	return c.err
}

func (c *Clock) startBurst(now time.Duration) { c.hurry, c.pollAt = burst, now }

// correct takes the parent's answer as a sample.
func (c *Clock) correct(now time.Duration, m Message) {
	before := c.shown(now)
	c.estimate = c.samples.add(sample{asked: m.Asked, answered: now, time: m.Time}, c.estimate.skew)
	c.err = max(0, c.estimate.time-m.Time) + m.Error
	c.lead = before - c.estimate.time
	c.leadFrom, c.leadUntil = now, now+max(pollPeriod, slewFactor*c.lead.Abs())

	c.hurry = max(0, c.hurry-1)
	if now-m.Asked < quickTrip {
		c.hurry = 0
	}
	if c.hurry > 0 {
		c.pollAt = now
	} else if c.phase == joining {
		c.pollAt = now + pollPeriod
		c.run(now)
	}
}

// Outbox returns the messages to send, and forgets them.
func (c *Clock) Outbox() []Envelope {
	out := c.outbox
	c.outbox = nil
	return out
}
