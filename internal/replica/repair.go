package replica

import (
	"slices"
	"time"

	"github.com/luat-go/luat-go/crdt"
)

const (
	fanOut = 4
	// fewGaps is the most runs of dead dots that are cheaper to list than to probe.
	fewGaps = 16
	// maxRelayedRefill is the largest refill that is pushed on. The peers of
	// a late node most likely have what it fetched, so they get a digest instead.
	maxRelayedRefill = 2048
	firstPiece       = 4 << 10
)

// repair takes one step of the exchange that makes two nodes equal. Its cost in
// bytes follows their difference, not their size.
//
//	A → B  digest    and if B's is the same, "agreed" ends it
//	B → A  summary   the dots that B has seen
//	A → B  refill    the writes that B has not, a piece for each summary
//	A → B  summary   the second direction
//	B → A  refill
//	B ⇄ A  probe     fingerprints of ever smaller runs, to find writes that only one has removed
//	B ⇄ A  settle    the dead dots of a small run
//
// Writes go before removals, so an overwritten key does not vanish on the way. Each frame
// stands alone: a lost one only ends the exchange, and the next check begins another.
func (p *peer) repair(f frame, size int) {
	switch f.kind {
	case kindDigest:
		p.onDigest(f.numbers[0])
	case kindAgreed:
		if f.numbers[0] == p.store.Digest() {
			p.agree()
		}
	case kindSummary:
		p.onSummary(f)
	case kindRefill:
		p.onRefill(f, size)
	case kindProbe:
		p.onProbe(f)
	case kindSettle:
		p.absorb(f.delta, size)
		for _, piece := range (crdt.Delta{Dead: p.store.Dead(f.spans.Minus(f.delta.Dead)...)}).Split(frameBudget) {
			p.send(frame{kind: kindRefill, delta: piece})
		}
	}
}

func (p *peer) onDigest(theirs uint64) {
	mine := p.store.Digest()
	if mine == theirs {
		p.send(frame{kind: kindAgreed, numbers: []uint64{mine}})
		p.agree()
		return
	}
	p.yield = mine < theirs
	p.summarize(0)
}

// transfer is a refill in several pieces. Until the next is overdue no other is
// asked for, since on a slow link the copies would crowd out the pieces that are new.
type transfer struct {
	from    *peer
	overdue time.Time
}

func (p *peer) onRefill(f frame, size int) {
	g, asked := p.gossip, p.asked
	// A piece without news belongs to a transfer that another has overtaken.
	if !p.absorb(f.delta, size) {
		return
	}
	if g.transfer.from == p {
		g.transfer = transfer{}
	}
	p.asked = time.Time{}
	if f.flags&flagMore != 0 {
		g.transfer = transfer{}
		p.summarize(f.flags & flagSecond)
		now := g.clock.Now()
		g.transfer = transfer{p, now.Add(soon + 4*min(now.Sub(asked), idle/4))}
	}
}

func (p *peer) summarize(direction flags) {
	g, now := p.gossip, p.gossip.clock.Now()
	if now.Before(g.transfer.overdue) {
		return
	}
	if late := g.transfer.from; late != nil {
		// The wait for a lost piece says nothing of the link's speed.
		late.asked, g.transfer = time.Time{}, transfer{}
	}
	if p.asked.IsZero() {
		p.asked = now
	}
	f := frame{kind: kindSummary, flags: direction, spans: p.store.Seen()}
	if len(f.spans) > maxSpans {
		f.spans, f.flags = f.spans[:maxSpans], f.flags|flagMore
	}
	p.send(f)
}

// refill sizes the pieces that a peer is sent. A node may ask all its peers at once, and goes on
// with one. So the first piece is small, and each next is twice as large.
type refill struct {
	summary crdt.Spans // that the last piece answered
	budget  int
}

// budgetFor gives a repeated summary the same piece, which then holds no news and asks for no next.
func (r *refill) budgetFor(summary crdt.Spans) int {
	if r.budget == 0 || !slices.Equal(summary, r.summary) {
		r.summary, r.budget = summary, min(max(2*r.budget, firstPiece), frameBudget)
	}
	return r.budget
}

func (p *peer) onSummary(f frame) {
	seen, direction := p.store.Seen(), f.flags&flagSecond
	partial := f.flags&flagMore != 0
	if partial {
		seen = seen.Until(f.spans[len(f.spans)-1])
	}
	delta, more := p.store.Delta(seen.Minus(f.spans), p.refill.budgetFor(f.spans))
	if !delta.Empty() && (more || partial) {
		p.send(frame{kind: kindRefill, flags: direction | flagMore, delta: delta})
		return
	}
	p.refill = refill{}
	if !delta.Empty() {
		p.send(frame{kind: kindRefill, flags: direction, delta: delta})
	}
	if direction == flagSecond {
		// What the peer has only now been sent cannot differ.
		p.probe(f.spans)
	} else if !p.yield {
		p.summarize(flagSecond)
	}
	p.yield = false
}

func (p *peer) probe(spans crdt.Spans) {
	for part := range slices.Chunk(spans, maxSpans) {
		f := frame{kind: kindProbe, spans: part}
		for _, span := range part {
			f.numbers = append(f.numbers, p.store.Fingerprint(span))
		}
		p.send(f)
	}
}

func (p *peer) onProbe(f frame) {
	var small, parts crdt.Spans
	for i, span := range f.spans {
		if p.store.Fingerprint(span) == f.numbers[i] {
			continue
		}
		dead := p.store.Dead(span)
		if len(dead) <= fewGaps {
			small = append(small, span)
			continue
		}
		for part := 1; part < fanOut; part++ {
			cut := dead[part*len(dead)/fanOut].First
			parts = append(parts, crdt.Span{Replica: span.Replica, First: span.First, Last: cut - 1})
			span.First = cut
		}
		parts = append(parts, span)
	}
	for part := range slices.Chunk(small, maxSpans/fewGaps) {
		p.send(frame{kind: kindSettle, spans: part, delta: crdt.Delta{Dead: p.store.Dead(part...)}})
	}
	p.probe(parts)
}

// absorb merges what a repair brought, lets the other peers know, and reports whether any of it was news.
func (p *peer) absorb(delta crdt.Delta, size int) bool {
	news := p.gossip.table.merge(delta)
	if len(news) == 0 {
		return false
	}
	if size <= maxRelayedRefill {
		p.gossip.push(news, []uint64{tag(p.id)})
	}
	p.gossip.checkAllSoon()
	return true
}
