package faults

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/luat-go/luat-go/actor"
)

// audit reads what the apps print and the nodes log, as it happens, and records what the last checks need.
type audit struct {
	story *transcript
	// mayDiscard says that some migration has no way down.
	mayDiscard bool

	mu       sync.Mutex
	nodes    map[string]*account
	editions map[string]*edition // by build number
	messages map[int]*message
	writes   map[int]*write
	// orphans are the writes of a machine that was replaced.
	orphans []int
	// setback says that a release has failed, or that the fleet may have gone back.
	setback bool
	// consented says that a publisher has used --discard-state.
	consented bool
	// mayBlock says that some release blocks with its turn in hand.
	mayBlock bool
	// signersInDoubt says that a release may reach a node under the signature of another than its publisher, who is then revoked.
	signersInDoubt bool
}

// account is what is known of one node.
type account struct {
	late          bool
	isReplacement bool
	couldNotSave  bool
	losses        int // stops that left no last checkpoint
	rewinds       int // returns to the last checkpoint because code could not be stopped
	major         int // that it runs
	// met holds the losses of other nodes that it has surely heard of.
	met map[string]int
	// knewRevocation is set while it runs with the revocation in mind, and rejects holds what the revoked have signed since.
	knewRevocation bool
	rejects        []*edition
	// gaveUp says that it has set a state aside.
	gaveUp bool
	// discarded says that it gave a state up after such consent, which alone may lose confirmed work.
	discarded bool
	past      past
	payments  payments
	rollouts  rollouts
	// thisRun and ever hold the messages that it ran: all since its last loss or rewind, and the ordinary ones since its birth.
	thisRun, ever []*message
}

type message struct {
	id, major      int
	kind, from, to string
	// fromLosses and toLosses are those of the two nodes, as far as the sender knew.
	fromLosses, toLosses int
	// early says that its receiver has since run a lower major, and so may have held it.
	early bool
	// faulted says that a handler has failed on it, so that it runs when it is retried.
	faulted bool
	// senderLost and receiverLost say that the machine has been replaced since.
	senderLost, receiverLost bool
	runs                     int
	answer                   string
}

func (m *message) String() string {
	return fmt.Sprintf("%s message %d from %s (major %d) to %s", m.kind, m.id, m.from, m.major, m.to)
}

type write struct {
	node   string
	lapses int // its node's losses and rewinds
	saved  bool
}

func newAudit(story *transcript) *audit {
	return &audit{
		story: story, nodes: map[string]*account{}, editions: map[string]*edition{},
		messages: map[int]*message{}, writes: map[int]*write{},
	}
}

func (a *audit) locked(do func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	do()
}

func (a *audit) enroll(node string, late bool) {
	a.locked(func() { a.nodes[node] = &account{late: late, met: map[string]int{}} })
}
func (a *audit) doubtSigners() { a.locked(func() { a.signersInDoubt = true }) }
func (a *audit) consent()      { a.locked(func() { a.consented = true }) }
func (a *audit) setBack()      { a.locked(func() { a.setback = true }) }
func (a *audit) heardRevocation(node string) {
	a.locked(func() { a.nodes[node].knewRevocation = true })
}

func (a *audit) hadSetback() (had bool) {
	a.locked(func() { had = a.setback })
	return had
}

// highestMajor returns the lowest major that can take every message sent so far.
func (a *audit) highestMajor() (major uint64) {
	a.locked(func() {
		for _, m := range a.messages {
			major = max(major, uint64(m.major))
		}
	})
	return major
}

func (a *audit) built(id string, e *edition) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.editions[id] = e
	a.mayBlock = a.mayBlock || e.flaw == "stuck" || e.flaw == "teardown"
	for _, n := range a.nodes {
		if e.signer == revoked && n.knewRevocation {
			n.rejects = append(n.rejects, e)
		}
	}
}

func (a *audit) edition(hash string) (found *edition) {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, e := range a.editions {
		if e.Hash.String() == hash {
			found = e
		}
	}
	return found
}

func (a *audit) stopped(node string, err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	n := a.nodes[node]
	if err == nil {
		a.story.note("  %s has stopped", node)
		return
	}
	a.story.note("  %s is down: %v", node, err)
	n.losses++
	n.rollouts.lost = time.Now()
	clear(n.met)
	n.thisRun, n.knewRevocation, n.rejects = nil, false, nil
}

func (a *audit) logged(node, text string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	n := a.nodes[node]
	switch {
	case strings.HasPrefix(text, "the release failed"):
		a.setback = true
		n.rollouts.failed(n.past.starting, text)
	case strings.HasPrefix(text, "cannot save a checkpoint"):
		n.couldNotSave = true
	case text == "waiting for an app" && n.late:
		n.past.runs = nil // its disk has been full since it joined
	case strings.HasPrefix(text, "updated "):
		n.past.updated(a.signersInDoubt)
		if n.rollouts.moved() {
			a.story.violate("pin", "%s is pinned, and has %s", node, text)
		}
	case strings.HasPrefix(text, "running "), strings.HasPrefix(text, "went back"):
		n.past.returned(a.signersInDoubt)
	case strings.HasPrefix(text, "runs the failed release again"):
		n.past.stayed(a.signersInDoubt)
	case strings.Contains(text, "left no usable state"):
		n.rewinds++
		n.thisRun = nil
		if !a.mayBlock {
			a.story.violate("state", "%s gave up state although no code was blocked: %s", node, text)
		}
	case strings.Contains(text, "the abandoned state is kept"):
		n.gaveUp, n.discarded = true, a.consented
		if !a.mayDiscard {
			a.story.violate("state", "%s gave up state although every migration has a way down: %s", node, text)
		}
	case strings.HasPrefix(text, "dead message") && strings.Contains(text, "is from version"):
		a.story.violate("delivery", "%s refused a one-way message: %s", node, text)
	case strings.Contains(text, "typo_"):
	case strings.Contains(text, "as a dead letter"):
		a.story.violate("settled", "%s: %s", node, text)
	case strings.HasPrefix(text, "error in ") && !strings.Contains(text, "turn"):
		a.story.violate("app", "%s: %s", node, text)
	}
}

func (a *audit) expectSetback(what string) {
	if !a.setback {
		a.story.violate("delivery", "no release has failed or been rolled back, yet %s", what)
	}
}

// appOutput is a node's Stdout.
type appOutput struct {
	audit *audit
	node  string
}

func (o appOutput) Write(line []byte) (int, error) {
	a, words := o.audit, strings.Split(strings.TrimSpace(string(line)), "\t")
	if *trace {
		a.story.note("      %s> %s", o.node, strings.Join(words, " "))
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	n := a.nodes[o.node]
	number := func(i int) int { return must(strconv.Atoi(words[i])) }
	switch words[0] {
	case "load":
		if e := a.editions[words[1]]; e.signer == nobody || slices.Contains(n.rejects, e) {
			a.story.violate("signed code", "%s ran code that no trusted publisher signed", o.node)
		}
	case "init":
		n.past.starting = a.editions[words[1]]
		a.began(o.node, number(2), words[3] == "true")
	case "send":
		to := a.nodes[words[3]]
		a.messages[number(1)] = &message{
			id: number(1), kind: words[2], from: o.node, to: words[3], major: number(4),
			fromLosses: n.losses, toLosses: n.met[words[3]], early: to.major < number(4),
		}
	case "run":
		a.ran(o.node, a.messages[number(1)])
	case "faulted":
		a.messages[number(1)].faulted = true
	case "answer":
		m := a.messages[number(1)]
		m.answer = words[2]
		if m.answer == string(actor.Incompatible) {
			a.expectSetback(m.String() + " was rejected")
		}
	case "paid":
		if words[2] != o.node { // a reply inside a node does not wait for the disk
			a.nodes[words[2]].payments.confirm(number(1))
		}
	case "holds":
		n.payments.compare(strings.Fields(strings.Join(words[1:], " ")))
	case "write":
		a.writes[number(1)] = &write{node: o.node, lapses: n.losses + n.rewinds}
	case "saved":
		a.writes[number(1)].saved = true
	default:
		a.story.violate("state", "%s: %s", o.node, strings.Join(words[1:], " "))
	}
	return len(line), nil
}

func (a *audit) began(node string, major int, hasState bool) {
	n := a.nodes[node]
	if !hasState && !n.late && n.major != 0 && !a.consented {
		a.story.violate("state", "%s started with no state", node)
	}
	n.major = major
	for _, m := range a.messages {
		m.early = m.early || m.to == node && major < m.major
	}
}

func (a *audit) ran(node string, m *message) {
	n := a.nodes[node]
	m.runs++
	n.met[m.from] = max(n.met[m.from], m.fromLosses)
	switch {
	case m.to != node:
		a.story.violate("delivery", "%v ran on %s", m, node)
	case m.major > n.major:
		a.story.violate("delivery", "%v ran under major %d", m, n.major)
	case slices.Contains(n.thisRun, m) || slices.Contains(n.ever, m):
		a.story.violate("once", "%v ran twice", m)
	}
	earlier := n.thisRun
	if m.kind != "durable" {
		// A crash repeats durable messages, but gives an ordinary one no second chance.
		earlier = slices.Concat(earlier, n.ever)
		n.ever = append(n.ever, m)
	}
	// Only a message of a lower major may pass one that is held.
	passed := func(other *message) bool {
		return other.from == m.from && other.senderLost == m.senderLost && other.id > m.id && other.major >= m.major
	}
	sentAgain := m.kind == "durable" && (m.faulted || n.isReplacement)
	if i := slices.IndexFunc(earlier, passed); i >= 0 && !sentAgain {
		a.story.violate("order", "%v ran after %v", m, earlier[i])
	}
	n.thisRun = append(n.thisRun, m)
}
