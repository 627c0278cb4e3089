package actor

import (
	"cmp"
	"slices"
	"strings"
)

// inbox takes each message for this node through the version mirror, and puts it in a mailbox or makes it wait.
type inbox struct {
	phase    *phase
	exports  *exportTable
	outcomes *outcomes
	ledger   *ledger

	versions  versionMirror
	waiting   queue // until Resume
	root      *mailbox
	mailboxes map[*mailbox]struct{}
	arrivals  uint64 // C of Algorithm 2
	begun     uint32 // counts the versions that have begun
	atBegin   uint64 // arrivals when the version began
	viaRoot   int    // messages with that flag
}

func newInbox(p *phase, exports *exportTable, o *outcomes, l *ledger, room *backpressure) *inbox {
	return &inbox{
		phase: p, exports: exports, outcomes: o, ledger: l, mailboxes: map[*mailbox]struct{}{},
		versions: versionMirror{held: queue{room: room}},
		waiting:  queue{room: room},
	}
}

func (in *inbox) newMailbox() *mailbox {
	m := &mailbox{queue: queue{room: in.waiting.room, ledger: in.ledger, isMailbox: true}}
	in.mailboxes[m] = struct{}{}
	return m
}

func (in *inbox) arrive(e *envelope) {
	in.number(e)
	in.enter(e)
}

func (in *inbox) number(e *envelope) {
	in.arrivals++
	e.arrival = in.arrivals
}

func (in *inbox) enter(e *envelope) {
	// A caller outside the actors is gone after a restart, and has been told so.
	if e.future == nil || !e.outside {
		in.ledger.touch(&e.slot, e)
	}
	in.outcomes.armExpiry(e, in)
	in.route(e)
}

// route is receive of Algorithm 2.
func (in *inbox) route(e *envelope) {
	q := in.destination(e)
	switch {
	case q == nil:
		in.outcomes.fail(e, NoReceiver, "%s", in.exports.whyMissing(e.To))
		return
	case q == &in.versions.held:
		if err := in.versions.mayHold(e); err != nil {
			in.outcomes.fail(e, Incompatible, "%v", err)
			return
		}
	case q != &in.waiting && !e.viaRoot && in.needsRoot(e):
		e.viaRoot = true
		in.viaRoot++
	}
	q.push(e)
}

// holdIfNewer takes a message whose export or method is missing, and holds it if a newer version may have that.
func (in *inbox) holdIfNewer(e *envelope) bool {
	if !in.versions.isNewerOneWay(e) || strings.HasPrefix(e.To, objectPrefix) {
		return false
	}
	held := e.carryOn()
	held.stage, held.lackedIn = stageLacking, in.begun
	in.enter(held)
	return true
}

// rerouteHeld routes the held messages again. Those for the export that has just appeared get another try.
func (in *inbox) rerouteHeld(export string) {
	for _, e := range byArrival(in.versions.held.takeAll(nil)) {
		if e.To == export {
			e.lackedIn = 0
		}
		in.route(e)
	}
}

// congested returns the full queue that e has joined or may come to join, or nil.
func (in *inbox) congested(e *envelope) *queue {
	held, dead := &in.versions.held, &in.outcomes.dead.kept
	switch {
	case e.queue != nil && e.queue.isFull():
		return e.queue
	case held.isFull() && in.versions.isNewerOneWay(e):
		return held
	case e.Rules.Durable && dead.isFull():
		return dead
	}
	return nil
}

// needsRoot reports whether the root must translate e, or pass it on to a child so that it overtakes none that it translates.
func (in *inbox) needsRoot(e *envelope) bool {
	return in.versions.translates(e) || in.viaRoot > 0 && cmp.Or(in.exports.mailboxOf(e), in.root) != in.root
}

// destination returns the queue that e belongs in now, or nil if nothing here can receive it.
func (in *inbox) destination(e *envelope) *queue {
	phase := *in.phase
	if phase == ended || e.outside && phase != open {
		return &in.waiting
	}
	if in.versions.classify(&e.Message) == hold || e.stage == stageLacking && e.lackedIn == in.begun {
		return &in.versions.held
	}
	receiver := in.exports.mailboxOf(e)
	if in.needsRoot(e) {
		receiver = in.root
	}
	if (receiver == nil || receiver == in.root) && (phase == closing || phase == starting) {
		return &in.waiting
	}
	if receiver == nil {
		return nil
	}
	return &receiver.queue
}

func (in *inbox) leaveRoot(e *envelope) {
	if e.viaRoot {
		e.viaRoot = false
		in.viaRoot--
	}
}

// reroute routes every queued message, and more, again in order of arrival. It is appVersionUpdated of Algorithm 2.
func (in *inbox) reroute(more []*envelope) {
	for _, q := range in.queues() {
		more = q.takeAll(more)
	}
	for _, e := range more {
		in.leaveRoot(e)
		e.translated = nil
	}
	for _, e := range byArrival(more) {
		in.route(e)
	}
}

// suspend has the messages in a mailbox wait for the next version.
func (in *inbox) suspend(m *mailbox) {
	for m.count > 0 {
		in.waiting.push(m.pop())
	}
}

// queued lists the messages in all queues, in order of arrival.
func (in *inbox) queued() (all []*envelope) {
	for _, q := range in.queues() {
		all = q.appendTo(all)
	}
	return byArrival(all)
}

func (in *inbox) queues() []*queue {
	queues := []*queue{&in.versions.held, &in.waiting}
	for m := range in.mailboxes {
		queues = append(queues, &m.queue)
	}
	return queues
}

func byArrival(list []*envelope) []*envelope {
	slices.SortFunc(list, func(a, b *envelope) int { return cmp.Compare(a.arrival, b.arrival) })
	return list
}

func (in *inbox) remove(e *envelope) {
	e.queue.remove(e)
	in.ledger.free(&e.slot)
	in.leaveRoot(e)
}

func (in *inbox) removeIf(unwanted func(*envelope) bool) {
	for _, e := range in.queued() {
		if unwanted(e) {
			in.remove(e)
		}
	}
}

func (in *inbox) expire(e *envelope) {
	if e.queue != nil {
		in.remove(e)
	}
	in.outcomes.fail(e, Expired, "the ttl of %s passed before it could run", e)
}

// close fails the calls from outside the actors. All other messages stay, for a checkpoint.
func (in *inbox) close() {
	for _, e := range in.queued() {
		stopTimer(&e.stopExpiry)
		if e.future != nil && e.outside {
			in.remove(e)
			in.outcomes.fail(e, Expired, "the node stopped before %s ran", e)
		}
	}
}
