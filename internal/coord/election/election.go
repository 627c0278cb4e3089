// Package election chooses one leader among the candidates that can reach each other. It is a state machine with
// no I/O: each method is given the machine's monotonic time, and messages are taken from Outbox.
//
// The leader floods a heartbeat, which each candidate passes to a few partners. A candidate that knows of no leader
// floods a claim, and leads if no better claim or heartbeat comes in reply, as in FloodMax. No quorum is needed,
// so each side of a partition has a leader. Of two that hear each other, the one that has served longer stays.
package election

import (
	"maps"
	"slices"
	"time"
)

const (
	beatPeriod = time.Second
	// timeout is how long a heartbeat holds, for the leader too.
	timeout = 3500 * time.Millisecond
	// contest is how long a claim must stand. It is repeated as often, and holds for twice as long.
	contest = 500 * time.Millisecond
	// A tick that comes later than pauseLimit shows that the process was paused.
	pauseLimit = time.Second
	// Over a slow link, each of two leaders of about one age can take itself for the older. After
	// tieLimit their ids decide.
	tieLimit = 8 * time.Second
	// memory is how long a message is remembered, so that a late copy of it is not taken for a new one.
	memory = time.Minute
)

// Message is a heartbeat or a claim.
type Message struct {
	Node string `msgpack:"n"`
	// Run tells two candidacies of a node apart, and Serial counts the messages of one.
	Run    uint64 `msgpack:"r"`
	Serial uint64 `msgpack:"s"`
	// Served counts the beat periods that a leader has begun. It is 0 in a claim.
	Served int64 `msgpack:"l"`
	// Newcomer marks the claim of a candidate that has known no leader. Any other claim is better.
	Newcomer bool `msgpack:"w"`
	// Age is how long others have held the message.
	Age time.Duration `msgpack:"a"`
}

func (m Message) isBeat() bool { return m.Served > 0 }

// outranks orders heartbeats before claims, and the better of either first.
func (m Message) outranks(other Message) bool {
	switch {
	case m.Served != other.Served:
		return m.Served > other.Served
	case m.Newcomer != other.Newcomer:
		return other.Newcomer
	}
	return m.Node < other.Node
}

// Envelope is a message to send.
type Envelope struct {
	To string
	Message
}

type candidacy struct {
	node string
	run  uint64
}

// latest is the last message of a candidacy.
type latest struct {
	Message
	sent      time.Duration
	withdrawn bool          // the node is out of reach, or no longer stands in this run
	rivalFrom time.Duration // since when it has led beside this node
}

func (l *latest) expiry() time.Duration {
	if l.isBeat() {
		return l.sent + timeout
	}
	return l.sent + 2*contest
}

func (l *latest) aged(now time.Duration) Message {
	m := l.Message
	m.Age = now - l.sent
	return m
}

type role int

const (
	following role = iota
	claiming
	leading
)

// Election is one node's part in one election. It is not safe for concurrent use.
type Election struct {
	own        latest
	role       role
	roleFrom   time.Duration
	term       uint64
	stood      time.Duration
	quietUntil time.Duration // it makes no claim before
	answered   bool          // another candidate has been heard
	due        time.Duration

	candidates map[string]bool
	partners   []string
	others     map[candidacy]*latest
	outbox     []Envelope
}

// New has a node stand. run must differ from that of its earlier candidacies. It makes no claim for wait.
func New(now time.Duration, node string, run uint64, wait time.Duration) *Election {
	return &Election{
		own:   latest{Message: Message{Node: node, Run: run, Newcomer: true}},
		stood: now, quietUntil: now + wait, due: now, others: map[candidacy]*latest{},
	}
}

// SetPeers names the other candidates in reach, and those of them to which this one passes messages.
func (e *Election) SetPeers(now time.Duration, candidates map[string]bool, partners []string) {
	e.noticePause(now)
	for _, other := range e.others {
		if stands := candidates[other.Node]; stands != e.candidates[other.Node] {
			other.withdrawn = !stands
		}
	}
	if best := e.best(now); best != nil {
		for _, partner := range partners {
			if !slices.Contains(e.partners, partner) {
				e.send(partner, best.aged(now))
			}
		}
	}
	e.candidates, e.partners = candidates, partners
	e.Tick(now)
}

// Receive takes a message that a partner has sent or passed on.
func (e *Election) Receive(now time.Duration, from string, m Message) {
	e.noticePause(now)
	e.answered = true
	heard := e.remember(now, m)
	if heard != nil && m.isBeat() {
		e.hearBeat(now, from, heard)
	} else if heard != nil {
		e.hearClaim(now, from, heard)
	}
	e.Tick(now)
	// A newcomer waits for an answer, and floods miss it until it is known as a partner.
	if best := e.best(now); heard != nil && m.Newcomer && best != nil && (from == m.Node || best.isBeat()) {
		e.send(from, best.aged(now))
	}
}

// remember returns nil unless m is new, and another node's.
func (e *Election) remember(now time.Duration, m Message) *latest {
	if m.Node == e.own.Node || m.Node == "" || m.Served < 0 || m.Age < 0 || m.Age > timeout {
		return nil
	}
	key := candidacy{m.Node, m.Run}
	known := e.others[key]
	if known == nil {
		for _, earlier := range e.others {
			if earlier.Node == m.Node {
				earlier.sent = min(earlier.sent, now-timeout)
			}
		}
		known = new(latest)
		e.others[key] = known
	} else if m.Serial <= known.Serial {
		return nil
	}
	if !known.isBeat() || now >= known.expiry() {
		known.rivalFrom = now
	}
	known.Message, known.sent, known.withdrawn = m, now-m.Age, false
	return known
}

func (e *Election) hearBeat(now time.Duration, from string, beat *latest) {
	e.flood(beat.Message, from)
	if e.role != leading {
		return
	}
	own := e.own.Message
	own.Served = e.served(now)
	tied := now-max(beat.rivalFrom, e.roleFrom) > tieLimit && own.Served-beat.Served < int64(tieLimit/beatPeriod)
	if beat.outranks(own) || tied && beat.Node < own.Node {
		e.become(now, following)
	}
}

func (e *Election) hearClaim(now time.Duration, from string, claim *latest) {
	best := e.best(now)
	switch {
	case claim.Newcomer && best != nil && best.isBeat(): // the answer is enough
	case e.role == leading:
		if now-e.own.sent >= contest/4 {
			e.issue(now)
		}
	case claim == e.bestOther(now, false) && (e.role != claiming || claim.outranks(e.own.Message)):
		e.flood(claim.Message, from)
	}
}

// noticePause makes a node that was paused a follower, which listens before it claims: its links may have to come back first.
func (e *Election) noticePause(now time.Duration) {
	if e.role == leading && now >= e.own.expiry() || e.role != leading && now > e.due+pauseLimit {
		e.become(now, following)
		e.quietUntil, e.due = now+timeout, now
	}
}

// Due returns when Tick must be called next.
func (e *Election) Due() time.Duration { return e.due }

// Tick does what has come due.
func (e *Election) Tick(now time.Duration) {
	e.noticePause(now)
	maps.DeleteFunc(e.others, func(_ candidacy, other *latest) bool { return now-other.sent > memory })
	if e.role != leading {
		e.campaign(now)
	}
	if e.role == leading {
		if e.served(now) > e.own.Served {
			e.issue(now)
		}
		e.due = e.roleFrom + time.Duration(e.own.Served)*beatPeriod
	}
}

// campaign follows a leader, or a claim that is better or came first, or else claims the lead and in the end takes it.
func (e *Election) campaign(now time.Duration) {
	best := e.bestOther(now, true)
	if best != nil {
		e.own.Newcomer = false
	} else {
		best = e.bestOther(now, false)
	}
	// A newcomer's partners may know of a leader, however slow the way to them.
	unanswered := !e.answered && len(e.partners) > 0 && now < e.stood+timeout
	cameFirst := best != nil && e.role == following && best.Newcomer == e.own.Newcomer
	switch {
	case best != nil && (best.outranks(e.own.Message) || cameFirst):
		e.become(now, following)
		e.due = best.expiry()
	case now < e.quietUntil:
		e.due = e.quietUntil
	case e.role == claiming && now >= e.roleFrom+contest && !unanswered:
		e.become(now, leading)
		e.term++
		e.own.Newcomer = false
	case e.role == following || now >= e.own.sent+contest:
		e.become(now, claiming)
		e.issue(now)
		e.due = now + contest
	}
}

func (e *Election) become(now time.Duration, r role) {
	if e.role != r {
		e.role, e.roleFrom, e.own.Served = r, now, 0
	}
}

func (e *Election) served(now time.Duration) int64 { return 1 + int64((now-e.roleFrom)/beatPeriod) }

// issue floods this node's next heartbeat or claim.
func (e *Election) issue(now time.Duration) {
	if e.role == leading {
		e.own.Served = e.served(now)
	}
	e.own.Serial++
	e.own.sent = now
	e.flood(e.own.Message, "")
}

// bestOther returns the best of the others' heartbeats, or claims, that still hold.
func (e *Election) bestOther(now time.Duration, beats bool) (best *latest) {
	for _, other := range e.others {
		if other.isBeat() == beats && !other.withdrawn && now < other.expiry() && (best == nil || other.outranks(best.Message)) {
			best = other
		}
	}
	return best
}

// best returns the leader's heartbeat, or else the best claim, or nil.
func (e *Election) best(now time.Duration) *latest {
	if e.role != following {
		return &e.own
	}
	if beat := e.bestOther(now, true); beat != nil {
		return beat
	}
	return e.bestOther(now, false)
}

// Leader returns the node that leads as far as this one knows, or "".
func (e *Election) Leader(now time.Duration) string {
	if best := e.best(now); best != nil && best.isBeat() && now < best.expiry() {
		return best.Node
	}
	return ""
}

// Term counts the times that this node has come to lead, or is 0 if it does not lead. It leads until that time, unless Tick renews it.
func (e *Election) Term() (term uint64, until time.Duration) {
	if e.role != leading {
		return 0, 0
	}
	return e.term, e.own.expiry()
}

func (e *Election) flood(m Message, except string) {
	for _, partner := range e.partners {
		if partner != except && partner != m.Node {
			e.send(partner, m)
		}
	}
}

func (e *Election) send(to string, m Message) { e.outbox = append(e.outbox, Envelope{to, m}) }

// Outbox returns the messages to send, and forgets them.
func (e *Election) Outbox() []Envelope {
	out := e.outbox
	e.outbox = nil
	return out
}
