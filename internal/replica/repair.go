package replica

import (
	"slices"

	"github.com/luat-go/luat-go/internal/replica/dots"
)

const (
	fanOut = 4
	// fewGaps is the most runs of dead dots that are cheaper to list than to probe.
	fewGaps = 16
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
func (d *Data) repair(p *peer, f frame, size int) {
	switch f.kind {
	case kindDigest:
		d.onDigest(p, f.numbers[0])
	case kindAgreed:
		if f.numbers[0] == d.store.Digest() {
			d.agree(p)
		}
	case kindSummary:
		d.onSummary(p, f)
	case kindRefill:
		// A piece without news belongs to a transfer that another has overtaken.
		if d.absorb(p, f.delta, size) && f.flags&flagMore != 0 {
			d.summarize(p, f.flags&flagSecond)
		}
	case kindProbe:
		d.onProbe(p, f)
	case kindSettle:
		d.absorb(p, f.delta, size)
		for _, piece := range (dots.Delta{Dead: d.store.Dead(f.spans.Minus(f.delta.Dead)...)}).Split(frameBudget) {
			d.send(p, frame{kind: kindRefill, delta: piece})
		}
	}
}

func (d *Data) onDigest(p *peer, theirs uint64) {
	mine := d.store.Digest()
	if mine == theirs {
		d.send(p, frame{kind: kindAgreed, numbers: []uint64{mine}})
		d.agree(p)
		return
	}
	p.yield = mine < theirs
	d.summarize(p, 0)
}

func (d *Data) summarize(p *peer, direction flags) {
	f := frame{kind: kindSummary, flags: direction, spans: d.store.Seen()}
	if len(f.spans) > maxSpans {
		f.spans, f.flags = f.spans[:maxSpans], f.flags|flagMore
	}
	d.send(p, f)
}

func (d *Data) onSummary(p *peer, f frame) {
	seen, direction := d.store.Seen(), f.flags&flagSecond
	partial := f.flags&flagMore != 0
	if partial {
		seen = seen.Until(f.spans[len(f.spans)-1].End())
	}
	delta, more := d.store.Head(seen.Minus(f.spans), frameBudget)
	if !delta.Empty() && (more || partial) {
		d.send(p, frame{kind: kindRefill, flags: direction | flagMore, delta: delta})
		return
	}
	if !delta.Empty() {
		d.send(p, frame{kind: kindRefill, flags: direction, delta: delta})
	}
	if direction == flagSecond {
		// What the peer has only now been sent cannot differ.
		d.probe(p, f.spans)
	} else if !p.yield {
		d.summarize(p, flagSecond)
	}
	p.yield = false
}

func (d *Data) probe(p *peer, spans dots.Spans) {
	for part := range slices.Chunk(spans, maxSpans) {
		f := frame{kind: kindProbe, spans: part}
		for _, span := range part {
			f.numbers = append(f.numbers, d.store.Fingerprint(span))
		}
		d.send(p, f)
	}
}

func (d *Data) onProbe(p *peer, f frame) {
	var small, parts dots.Spans
	for i, span := range f.spans {
		if d.store.Fingerprint(span) == f.numbers[i] {
			continue
		}
		dead := d.store.Dead(span)
		if len(dead) <= fewGaps {
			small = append(small, span)
			continue
		}
		for part := 1; part < fanOut; part++ {
			cut := dead[part*len(dead)/fanOut].First
			parts = append(parts, dots.Span{Replica: span.Replica, First: span.First, Last: cut - 1})
			span.First = cut
		}
		parts = append(parts, span)
	}
	for part := range slices.Chunk(small, maxSpans/fewGaps) {
		d.send(p, frame{kind: kindSettle, spans: part, delta: dots.Delta{Dead: d.store.Dead(part...)}})
	}
	d.probe(p, parts)
}

// absorb merges what a repair brought, lets the other peers know, and reports whether any of it was news.
func (d *Data) absorb(from *peer, delta dots.Delta, size int) bool {
	news := d.merge(delta)
	if len(news) == 0 {
		return false
	}
	if size <= maxRelayedRefill {
		d.push(news, []uint64{tag(from.id)})
	}
	for _, p := range d.peers {
		d.checkSoon(p)
	}
	return true
}
