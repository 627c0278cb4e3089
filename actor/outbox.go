package actor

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
	full, draining, where := o.stagedBytes > o.room.limit, false, "the messages of init"
	if *o.phase != starting || !o.stages(e) {
		full, draining, where = o.pressure(e)
	}
	if full && (!draining || !canWait) {
		return o.outcomes.errorf(Full, "%s was not sent: the queue for %s is at its limit of %d MiB", e, where, o.room.limit>>20)
	}
	return nil
}

// pressure reports whether the queue that e joins is full, and whether it can drain.
func (o *outbox) pressure(e *envelope) (full, draining bool, where string) {
	if p := o.peers.receiverOf(e); p != nil {
		return o.room.isFull(&p.full, p.queuedBytes()), p.Connected && *o.phase != starting, p.Name
	}
	q := o.inbox.destination(e)
	return q != nil && q.isFull(), q != &o.inbox.waiting && q != &o.inbox.versions.held, "this node"
}

func (o *outbox) mustWait(e *envelope) bool {
	full, draining, _ := o.pressure(e)
	return full && draining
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
