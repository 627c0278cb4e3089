package actor

import "fmt"

// outbox takes each message that is sent on this node, and passes it to the sessions or the inbox.
// It stages what a version sends while it starts, so that a failed start has sent nothing.
type outbox struct {
	phase    *phase
	peers    *peerTable
	sessions *sessions
	inbox    *inbox
	outcomes *outcomes
	room     *backpressure

	staged      []*envelope
	stagedBytes int
}

// admit refuses a message that is too big, or whose queue is full and will stay so.
func (o *outbox) admit(e *envelope, canWait bool) *Error {
	if size := len(e.Args.Data) + len(e.Meta.Data); size > MaxSize {
		return o.outcomes.errorf(Rejected, "the message %s has %d bytes, and the limit is 16 MiB; send it in parts", e, size)
	}
	if len(e.To) > maxNameLength || len(e.Method) > maxNameLength {
		return o.outcomes.errorf(Rejected, "the name of an export or a method has at most %d bytes", maxNameLength)
	}
	bound, draining := unbounded, false
	if *o.phase != starting || !o.stages(e) {
		bound, draining = o.pressure(e)
	} else if o.stagedBytes > o.room.limit {
		bound = initBound
	}
	if bound == unbounded || draining && canWait {
		return nil
	}
	receiver := "this node"
	if p := o.peers.receiverOf(e); p != nil {
		receiver = p.Name
		o.peers.dropIfUnused(p)
	}
	return o.outcomes.errorf(Full, "%s was not sent: %s", e, o.explain(bound, receiver))
}

// bound is a limit that a message meets.
type bound int

const (
	unbounded bound = iota
	initBound
	queueBound
	totalBound
	memoryBound
)

func (o *outbox) explain(met bound, receiver string) string {
	switch met {
	case initBound:
		return fmt.Sprintf("the queue for the messages of init is at its limit of %d MiB", o.room.limit>>20)
	case totalBound:
		return fmt.Sprintf("the queue for %s is full, since all queues are at their limit of %d MiB", receiver, o.room.total()>>20)
	case memoryBound:
		return fmt.Sprintf("the queue for %s is full, since all queues are at their limit of %d MiB in memory", receiver, o.room.memory>>20)
	}
	return fmt.Sprintf("the queue for %s is at its limit of %d MiB", receiver, o.room.limit>>20)
}

// pressure returns the bound, if any, at which the queue that e joins is, and whether it can drain.
func (o *outbox) pressure(e *envelope) (met bound, draining bool) {
	p := o.peers.receiverOf(e)
	if p == nil {
		q := o.inbox.destination(e)
		switch {
		case q == nil || !q.isFull():
		case q.full:
			met = queueBound
		default:
			met = memoryBound
		}
		return met, q != &o.inbox.waiting && q != &o.inbox.versions.held
	}
	draining = p.Connected && *o.phase != starting
	switch {
	case o.room.isFull(&p.full, p.queuedBytes()):
		return queueBound, draining
	case !o.room.overfull() && !o.room.crowded(), p.Connected && !o.room.exceedsShare(p.queuedBytes()):
		return unbounded, draining
	case o.room.overfull():
		return totalBound, draining
	}
	return memoryBound, draining || *o.phase == open && o.sessions.pager.willMakeRoom()
}

func (o *outbox) mustWait(e *envelope) bool {
	met, draining := o.pressure(e)
	return met != unbounded && draining
}

// stages reports whether e cannot be delivered before Resume.
func (o *outbox) stages(e *envelope) bool {
	if *o.phase == open || *o.phase == draining {
		return false
	}
	if o.peers.receiverOf(e) != nil {
		return *o.phase == starting
	}
	return o.inbox.destination(e) == &o.inbox.waiting
}

// post takes an admitted message that has left its sender's mirrors.
func (o *outbox) post(e *envelope) {
	if o.stages(e) {
		if e.future != nil {
			e.future.staged = true
		}
		if *o.phase == starting && !e.outside {
			o.staged = append(o.staged, e)
			o.stagedBytes += e.size()
			return
		}
	}
	if p := o.peers.receiverOf(e); p != nil {
		o.sessions.pushMessage(p, e)
	} else {
		o.inbox.arrive(e)
	}
}

func (o *outbox) postOrFail(e *envelope, canWait bool) {
	if err := o.admit(e, canWait); err != nil {
		o.outcomes.answer(e, Values{}, err)
	} else {
		o.post(e)
	}
}

func (o *outbox) takeStaged() []*envelope {
	staged := o.staged
	o.staged, o.stagedBytes = nil, 0
	return staged
}
