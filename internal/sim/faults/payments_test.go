package faults

import (
	"maps"
	"slices"
	"strconv"
	"time"
)

// payments is the ledger of the answers that one node's clients have received.
type payments struct {
	answered []int
	lost     []int // answered, and missing at a later init or at the end
	// doubted is until when a power cut may take what sync = false answers. An answer may still be under way at the cut.
	doubted time.Time
	first   int // those before it went to the machine that this one replaced
}

func (p *payments) confirm(id int) {
	if time.Now().After(p.doubted) && id >= p.first {
		p.answered = append(p.answered, id)
	}
}

func (p *payments) doubt() { p.answered, p.doubted = nil, time.Now().Add(patience) }

func (p *payments) compare(held []string) {
	for _, id := range p.answered {
		if !slices.Contains(held, strconv.Itoa(id)) {
			p.lost = append(p.lost, id)
		}
	}
}

func (w *simulation) pay(m *member) {
	id := int(w.numbers.Add(1))
	w.call(m, func() { w.audit.locked(func() { w.audit.nodes[m.Name()].payments.confirm(id) }) }, "pay", id)
}

func (a *audit) checkPayments() {
	for _, name := range slices.Sorted(maps.Keys(a.nodes)) {
		if n := a.nodes[name]; len(n.payments.lost) > 0 && !n.discarded {
			a.story.violate("answered", "%s has lost payment %d, which it had answered", name, n.payments.lost[0])
		}
	}
}
