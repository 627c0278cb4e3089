package actor

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/luat-go/luat-go/actor/internal/delivery"
	"github.com/luat-go/luat-go/internal/wire"
)

const tickPeriod = 50 * time.Millisecond

func (s *System) pushMessage(p *peer, e *envelope) {
	if e.future != nil {
		s.serial++
		e.call = s.serial
		if p.calls == nil {
			p.calls = map[uint64]*envelope{}
		}
		p.calls[e.call] = e
	}
	e.peer, e.item = p, p.session.Push(s.life, delivery.Messages, e, e.size(), e.Rules.Durable)
	s.armExpiry(e)
	s.activity++
	if e.Rules.Durable && s.config.Unsaved != nil {
		s.config.Unsaved()
	}
	s.markDirty(p)
}

func (s *System) pushReply(p *peer, r *reply) {
	if _, bytes := p.session.Load(delivery.Replies); bytes > s.limit && !p.Connected && r.call != 0 {
		r = &reply{call: r.call, err: s.fail(Raised, "the call ran, but the queue of replies for %s was full", p.Name)}
	}
	p.session.Push(s.life, delivery.Replies, &envelope{reply: r}, overhead+r.values.size(), false)
	s.activity++
	s.markDirty(p)
}

func (s *System) checkRoom(p *peer) {
	if _, bytes := p.session.Load(delivery.Messages); p.pressed && bytes <= s.limit*3/4 {
		p.pressed = false
		s.relieve()
	}
}

func (s *System) markDirty(p *peer) {
	if !p.dirty && p.Connected {
		p.dirty = true
		s.dirty = append(s.dirty, p)
	}
}

// wakePump has another goroutine send the frames, which lets a stream of messages share them.
func (s *System) wakePump() {
	if len(s.dirty)+len(s.later) > 0 && !s.flushing && !s.closed {
		select {
		case s.pump <- struct{}{}:
		default:
		}
	}
}

func (s *System) runPump() {
	for range s.pump {
		s.mu.Lock()
		s.unlock()
	}
}

// unlock is for a goroutine that has nothing more pressing to do: it sends the frames itself.
func (s *System) unlock() {
	if len(s.dirty)+len(s.later) > 0 {
		s.flush()
	}
	s.mu.Unlock()
}

// unlockBusy is for a goroutine that goes on to another turn.
func (s *System) unlockBusy() {
	s.wakePump()
	s.mu.Unlock()
}

// flush sends every frame that is due. It lets go of the lock around each; one goroutine flushes at a time, which keeps their order.
func (s *System) flush() {
	if s.flushing || s.closed {
		return
	}
	s.flushing = true
	for len(s.dirty)+len(s.later) > 0 && !s.closed {
		for len(s.later) > 0 {
			t := s.later[0]
			s.later = s.later[1:]
			t.actor.unpark(t)
		}
		if len(s.dirty) == 0 {
			break
		}
		p := s.dirty[0]
		s.dirty = s.dirty[:copy(s.dirty, s.dirty[1:])]
		p.dirty = false
		s.attend(p)
		header, items, ok := p.session.Next(s.life, s.batch[:0])
		if !ok || s.config.Send == nil {
			continue
		}
		frame := s.encodeFrame(p, &header, items)
		clear(items)
		s.batch = items
		s.markDirty(p)
		to := p.ID
		s.mu.Unlock()
		s.config.Send(to, frame, header.Lane == delivery.Replies)
		s.mu.Lock()
	}
	s.flushing = false
}

func (s *System) encodeFrame(p *peer, header *delivery.Header, items []*delivery.Item[*envelope]) []byte {
	size := 128
	for _, item := range items {
		size += item.Size - overhead + 48
	}
	frame := binary.AppendUvarint(header.Append(make([]byte, 0, size)), uint64(len(items)))
	var previous uint64
	for _, item := range items {
		frame, previous = binary.AppendUvarint(frame, item.Seq-previous), item.Seq
		s.scratch = s.appendItem(s.scratch[:0], item.Value)
		frame = wire.AppendBytes(frame, s.scratch)
		if loan := loanOf(item.Value.refs()...); loan != nil {
			if p.loans == nil {
				p.loans = map[uint64][]*anchor{}
			}
			p.loans[loanNumber(header.Lane, item.Seq)] = loan
		}
	}
	if cap(s.scratch) > 1<<16 {
		s.scratch = nil
	}
	return frame
}

func loanNumber(lane delivery.Lane, seq uint64) uint64 { return seq<<1 | uint64(lane) }

// attend keeps p's session ticking while it has anything outstanding.
func (s *System) attend(p *peer) {
	s.busy[p] = struct{}{}
	if s.ticking == nil && !s.closed {
		s.ticking = s.clock.AfterFunc(tickPeriod, s.tick)
	}
}

func (s *System) tick() {
	s.mu.Lock()
	defer s.unlock()
	s.ticking = nil
	for p := range s.busy {
		if !p.Connected && p.stalledOn == nil || p.session.Idle() && len(p.calls) == 0 && p.stalledOn == nil {
			delete(s.busy, p)
			continue
		}
		p.session.Tick(len(p.calls) > 0)
		s.markDirty(p)
	}
}

// Receive takes a frame that another node's Config.Send produced, and keeps its bytes.
// After an error the system carries on as if the frame had been lost.
func (s *System) Receive(from string, frame []byte) error {
	r := wire.NewReader(frame)
	header, err := delivery.ReadHeader(&r)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.unlock()
	if s.closed || from == s.self.ID {
		return nil
	}
	p := s.peer(from)
	before, _ := p.session.Load(delivery.Messages)
	outcome := p.session.Accept(s.life, &header)
	if after, _ := p.session.Load(delivery.Messages); after != before {
		s.activity++
	}
	s.react(p, outcome)
	s.markDirty(p)
	if !outcome.Take {
		return nil
	}
	var seq uint64
	for range r.Count() {
		seq += r.Uint()
		body := r.Bytes()
		if r.Err() != nil {
			break
		}
		if p.session.Fresh(header.Lane, seq, overhead+len(body)) {
			if bad := s.take(p, header.Lane, seq, body); bad != nil {
				// Asking for it again would bring the same bytes.
				s.dead++
				err = fmt.Errorf("a message from %s: %w", p.Name, bad)
			}
		}
	}
	return cmp.Or(r.Err(), err)
}

func (s *System) react(p *peer, outcome delivery.Outcome[*envelope]) {
	if outcome.Outlived != 0 {
		s.log.Warn("this node's store is older than its peers remember; carrying on from it as after a crash")
		s.life.Run = outcome.Outlived + 1
		s.life.Crash = s.life.Run
		for _, other := range s.peers {
			other.session.Renumber(s.life)
			s.markDirty(other)
		}
		s.activity++
		if s.config.Unsaved != nil {
			s.config.Unsaved()
		}
	}
	if outcome.Restarted {
		p.loans = nil
		s.activity++
	}
	if outcome.Crashed {
		for _, e := range outcome.Lost {
			s.answer(e, Values{}, s.fail(Restarted, "%s crashed, and %s may or may not have run", p.Name, e))
		}
		for _, e := range p.calls {
			if e.item.Sent && !e.item.Queued() {
				s.answer(e, Values{}, s.fail(Restarted, "%s crashed before it answered %s", p.Name, e))
			}
		}
	}
	s.checkRoom(p)
}

func (s *System) take(p *peer, lane delivery.Lane, seq uint64, body []byte) error {
	if lane == delivery.Replies {
		r, err := readReply(body)
		if err != nil {
			return err
		}
		s.borrow(p, loanNumber(lane, seq), r.values.Refs)
		delete(p.loans, r.loan)
		if e := p.calls[r.call]; e != nil {
			s.answer(e, r.values, r.err)
		}
		return nil
	}
	e, err := s.readEnvelope(p, body)
	if err != nil {
		return err
	}
	if !e.Rules.Unversioned {
		p.Version = e.Version
	}
	s.borrow(p, loanNumber(lane, seq), e.Args.Refs, e.Meta.Refs)
	s.activity++
	s.arrive(e)
	if q := e.queue; q != nil && q.full(s.limit) {
		p.stalledOn = q
		p.session.Pause(true)
	}
	return nil
}
