package actor

import (
	"time"

	"github.com/luat-go/luat-go/actor/internal/delivery"
)

const (
	tickPeriod = 50 * time.Millisecond
	// absentDelay lets the durable messages to a node out of reach share a checkpoint, since they cannot leave anyway.
	absentDelay = 500 * time.Millisecond
)

// payload is what a session carries: a message or a reply, encoded once for every send and checkpoint.
type payload struct {
	body    body
	message *envelope // nil for a reply or a page
	page    *page
	pins    []*exportEntry // of the objects that it refers to
	slot    *slot
}

type queuedReply struct {
	item item
	slot slot
	to   string
}

type item = delivery.Item[payload]

// sessions queues messages and replies for other nodes, and drives the delivery.Session of each.
type sessions struct {
	lock     *monitor
	peers    *peerTable
	exports  *exportTable
	outcomes *outcomes
	ledger   *ledger
	room     *backpressure
	send     func(to string, frame []byte, urgent bool)
	inbox    *inbox
	pager    *pager

	incarnation delivery.Incarnation
	lastCall    uint64 // starts at random, so that a reply to an earlier run matches no call
	ticking     map[*peer]struct{}
	stopTick    func() bool
	awaitsSync  bool // a durable message has been sent since the last checkpoint
	stopDelay   func() bool
	batch       []*item // reused for each frame
}

func (s *sessions) pushMessage(p *peer, e *envelope) {
	if e.future != nil && !e.answered {
		if e.call == 0 {
			s.lastCall++
			e.call = s.lastCall
		}
		p.calls[e.call], e.future.remote = e, true
	}
	p.session.Push(s.incarnation, delivery.Messages, s.newMessage(p, e))
	s.ledger.touch(&e.slot, e)
	s.outcomes.armExpiry(e, s)
	s.pager.note(p, e)
	s.markDirty(p)
	if !e.Rules.Durable {
		return
	}
	s.awaitsSync = true
	if p.Connected {
		s.urgeSync()
	} else if s.stopDelay == nil {
		s.stopDelay = s.lock.after(absentDelay, func() {
			s.stopDelay = nil
			s.urgeSync()
		})
	}
}

func (s *sessions) urgeSync() {
	s.awaitsSync = true
	s.ledger.urge()
}

func (s *sessions) newMessage(p *peer, e *envelope) *item {
	value := payload{body: p.encoder.encode(e), message: e, pins: entriesOf(e.Args.Refs, e.Meta.Refs), slot: &e.slot}
	e.peer, e.item = p, &item{Value: value, Size: e.size(), Durable: e.Rules.Durable}
	return e.item
}

// dropped frees the records of an item that is confirmed or given up.
func (s *sessions) dropped(value payload, confirmed bool) {
	if value.page != nil {
		s.pager.free(value.page)
	} else {
		s.ledger.free(value.slot)
	}
	if confirmed && value.message != nil {
		value.message.recycle()
	}
}

func (s *sessions) newReply(p *peer, value payload, size int) *item {
	r := &queuedReply{to: p.ID}
	value.slot = &r.slot
	r.item = item{Value: value, Size: overhead + size}
	s.ledger.touch(&r.slot, r)
	return &r.item
}

func entriesOf(lists ...[]Ref) (entries []*exportEntry) {
	for _, refs := range lists {
		for _, ref := range refs {
			if ref.entry != nil {
				entries = append(entries, ref.entry)
			}
		}
	}
	return entries
}

func (s *sessions) pushReply(to string, r reply) {
	p := s.peers.get(to)
	if bytes := p.session.Load(delivery.Replies).Bytes; (bytes > s.room.limit || s.room.crowded() && bytes > s.room.share()) && !p.Connected && r.call != 0 {
		r = reply{call: r.call, err: s.outcomes.errorf(Raised, "the call ran, but the queue of replies for %s was full", p.Name)}
	}
	value := payload{body: r.encode(), pins: entriesOf(r.values.Refs)}
	p.session.Push(s.incarnation, delivery.Replies, s.newReply(p, value, r.values.size()))
	s.markDirty(p)
}

// remove gives up on a queued message.
func (s *sessions) remove(e *envelope) {
	e.peer.session.Drop(delivery.Messages, e.item)
	e.Args, e.Meta = Values{}, Values{} // the session may hold the item a while longer
	s.room.shrunk(&e.peer.full, e.peer.queuedBytes())
}

// removeIf passes over the messages that are paged out, which a checkpoint has.
func (s *sessions) removeIf(unwanted func(*envelope) bool) {
	for _, p := range s.peers.byID {
		for _, it := range p.session.Items(delivery.Messages) {
			if it.Paged == 0 && unwanted(it.Value.message) {
				s.remove(it.Value.message)
			}
		}
	}
}

func (s *sessions) expire(e *envelope) {
	if !e.item.Queued() {
		return // the receiver has it, and keeps its ttl
	}
	if e.item.Sent {
		// A durable one stays: only the receiver knows whether it has run, and keeps it as a dead letter if not.
		if !e.Rules.Durable {
			s.remove(e)
		}
		s.outcomes.fail(e, Timeout, "the ttl of %s passed, and %s has not confirmed it", e, e.peer.Name)
		return
	}
	err := s.outcomes.errorf(Expired, "the ttl of %s passed before it could run", e)
	if e.Rules.Durable {
		s.outcomes.dead.add(e, err)
	}
	s.remove(e)
	s.outcomes.answer(e, Values{}, err)
}

func (s *sessions) meet(info Peer) {
	p := s.peers.add(info.ID)
	wasConnected := p.Connected
	p.Peer, s.peers.members[p.ID] = info, p
	delete(s.peers.forgotten, p)
	// Messages that waited for a node of its name are now for it.
	for _, id := range []string{namePrefix + info.Name, namePrefix + info.ID} {
		if placeholder := s.peers.byID[id]; placeholder != nil {
			for _, it := range s.pager.messages(placeholder) {
				e := it.Value.message
				placeholder.session.Drop(delivery.Messages, it)
				e.node, e.item = p.ID, nil
				s.pushMessage(s.peers.get(p.ID), e)
			}
			s.peers.dropIfUnused(placeholder)
		}
	}
	if p.Connected && !wasConnected {
		p.session.Reconnect(len(p.calls) > 0)
		s.markDirty(p)
	} else if wasConnected && !p.Connected {
		s.pager.unpaged[p] = struct{}{}
		s.room.wakeAll()
	}
}

// keepTicking ticks p's session for as long as it is connected and has anything outstanding.
func (s *sessions) keepTicking(p *peer) {
	s.ticking[p] = struct{}{}
	if s.stopTick == nil {
		s.stopTick = s.lock.after(tickPeriod, s.tick)
	}
}

func (s *sessions) tick() {
	s.stopTick = nil
	for p := range s.ticking {
		if !p.Connected || p.session.Idle() && len(p.calls) == 0 {
			delete(s.ticking, p)
			continue
		}
		p.session.Tick(len(p.calls) > 0)
		s.markDirty(p)
	}
}

// acknowledgeAll does not wait for the next tick to tell the peers what has arrived.
func (s *sessions) acknowledgeAll() {
	for p := range s.ticking {
		p.session.Tick(false)
		s.markDirty(p)
	}
}

// close fails the calls that wait. Their messages stay queued, for a checkpoint.
func (s *sessions) close() {
	stopTimer(&s.stopTick)
	stopTimer(&s.stopDelay)
	for _, p := range s.peers.byID {
		for _, it := range p.session.Items(delivery.Messages) {
			if it.Paged > 0 {
				stopTimer(&it.Value.page.stopExpiry)
			} else {
				stopTimer(&it.Value.message.stopExpiry)
			}
		}
		for _, e := range p.calls {
			s.outcomes.fail(e, Restarted, "the node has stopped")
		}
	}
}
