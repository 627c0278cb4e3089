package actor

import (
	"cmp"
	"encoding/binary"
	"fmt"

	"github.com/luat-go/luat-go/actor/internal/delivery"
	"github.com/luat-go/luat-go/internal/wire"
)

// A frame is a delivery.Header, a count, and for each item the step from the last sequence number and the body.

// markDirty says that p may have frames to send.
func (s *sessions) markDirty(p *peer) {
	if p.dirty || !p.Connected {
		return
	}
	if p.transmit == nil {
		p.transmit = func() { s.transmit(p) }
	}
	p.dirty = true
	s.lock.deferred.Push(p.transmit)
}

// transmit sends p's next frame, if any, and releases the lock meanwhile.
func (s *sessions) transmit(p *peer) {
	p.dirty = false
	s.keepTicking(p)
	header, items, ok := p.session.Next(s.incarnation, s.batch[:0])
	if next := p.session.Blocker(); next != nil && s.pager.pageIn(p, func(it *item) bool { return it == next }) {
		s.markDirty(p)
	}
	if !ok || s.send == nil {
		return
	}
	to, frame := p.ID, s.encodeFrame(p, &header, items)
	clear(items)
	s.batch = items
	s.markDirty(p)
	s.lock.Unlock()
	defer s.lock.Lock()
	s.send(to, frame, header.Lane == delivery.Replies)
}

func (s *sessions) encodeFrame(p *peer, header *delivery.Header, items []*item) []byte {
	size := 128
	for _, it := range items {
		size += it.Value.body.len() + 8
	}
	frame := binary.AppendUvarint(header.Append(make([]byte, 0, size)), uint64(len(items)))
	var previous uint64
	for _, it := range items {
		frame, previous = binary.AppendUvarint(frame, it.Seq-previous), it.Seq
		if e := it.Value.message; e != nil && e.Rules.TTL > 0 {
			frame = it.Value.body.appendWithTTL(frame, e.deadline.Sub(s.lock.clock.Now()))
		} else {
			frame = it.Value.body.append(frame, nil)
		}
		if it.Value.pins != nil {
			p.pins[pinNumber(header.Lane, it.Seq)] = it.Value.pins
		}
	}
	return frame
}

func pinNumber(lane delivery.Lane, seq uint64) uint64 { return seq<<1 | uint64(lane) }

// Receive takes a frame that another node's Config.Send produced, and keeps its bytes.
// After an error the system carries on as if the frame had been lost.
func (s *System) Receive(from string, frame []byte) error {
	s.lock.Lock()
	defer s.lock.flushAndUnlock()
	if s.lock.closed || from == s.peers.self.ID {
		return nil
	}
	return s.sessions.receive(from, frame)
}

func (s *sessions) receive(from string, frame []byte) error {
	r := wire.NewReader(frame)
	header, err := delivery.ReadHeader(&r)
	if err != nil {
		return err
	}
	p := s.peers.get(from)
	if !s.acceptHeader(p, &header) {
		return nil
	}
	take := s.takeMessage
	if header.Lane == delivery.Replies {
		take = s.takeReply
	}
	var seq uint64
	for range r.Count() {
		seq += r.Uint()
		encoded := r.Bytes()
		if r.Err() != nil {
			break
		}
		if !p.session.Fresh(header.Lane, seq, overhead+len(encoded)) {
			continue
		}
		if bad := take(p, pinNumber(header.Lane, seq), encoded); bad != nil {
			// Asking for it again would bring the same bytes.
			s.outcomes.lost++
			err = fmt.Errorf("a message from %s: %w", p.Name, bad)
		}
	}
	return cmp.Or(r.Err(), err)
}

// acceptHeader reports whether the frame's items are next in line.
func (s *sessions) acceptHeader(p *peer, header *delivery.Header) bool {
	outcome := p.session.Accept(s.incarnation, header)
	if outcome.LaterRun != 0 {
		s.outcomes.log.Warn("this node's store is older than its peers remember; carrying on from it as after a crash")
		s.incarnation.Run = outcome.LaterRun + 1
		s.incarnation.Crash = s.incarnation.Run
		for _, other := range s.peers.byID {
			s.pager.pageIn(other, func(it *item) bool { return !it.Sent })
			other.session.Renumber(s.incarnation)
			s.markDirty(other)
			for _, it := range append(other.session.Items(delivery.Messages), other.session.Items(delivery.Replies)...) {
				if it.Paged == 0 {
					s.ledger.touch(it.Value.slot, it.Value.slot.owner)
				}
			}
		}
		s.urgeSync()
	}
	if outcome.Restarted {
		clear(p.pins)
	}
	if outcome.Crashed {
		for _, lost := range outcome.Lost {
			if lost.page != nil {
				s.outcomes.lost += len(lost.page.messages)
				s.outcomes.log.Warn("dead messages, which may or may not have run before their receiver crashed", "node", p.Name, "count", len(lost.page.messages))
			} else {
				s.outcomes.fail(lost.message, Restarted, "%s crashed, and %s may or may not have run", p.Name, lost.message)
			}
		}
		for _, e := range p.calls {
			if e.item.Sent && !e.item.Queued() {
				s.outcomes.fail(e, Restarted, "%s crashed before it answered %s", p.Name, e)
			}
		}
	}
	s.room.shrunk(&p.full, p.queuedBytes())
	s.markDirty(p)
	return outcome.Take
}

func (s *sessions) takeReply(p *peer, pin uint64, encoded []byte) error {
	r, err := decodeReply(encoded)
	if err != nil {
		return err
	}
	s.exports.importRefs(p.ID, pin, r.values.Refs)
	delete(p.pins, r.unpin)
	if e := p.calls[r.call]; e != nil {
		s.outcomes.answer(e, r.values, r.err)
		if !e.item.Queued() {
			e.recycle()
		}
	}
	return nil
}

func (s *sessions) takeMessage(p *peer, pin uint64, encoded []byte) error {
	e, err := p.decoder.decode(p.Node, encoded)
	if err != nil {
		return err
	}
	if !e.Rules.Unversioned {
		p.Version = e.Version
	}
	e.startTTL(s.lock.clock)
	s.exports.importRefs(p.ID, pin, e.Args.Refs, e.Meta.Refs)
	if e.Rules.TTL == spentTTL {
		s.inbox.expire(e)
	} else {
		s.inbox.arrive(e)
	}
	if q := s.inbox.congested(e); q != nil {
		wasPaused := p.pausedFor != nil
		p.pausedFor = q
		if !wasPaused {
			s.pauseWhileFull(p)
		}
	}
	return nil
}

// pauseWhileFull asks p to send no messages until there is room in p.pausedFor.
func (s *sessions) pauseWhileFull(p *peer) {
	full := p.pausedFor.isFull()
	p.session.Pause(full)
	if full {
		s.room.notify(func() { s.pauseWhileFull(p) })
	} else {
		p.pausedFor = nil
		s.markDirty(p)
	}
}
