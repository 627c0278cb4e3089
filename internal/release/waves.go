package release

import (
	"slices"

	"github.com/luat-go/luat-go/internal/trust"
)

const (
	maxSelectors = 1024
	maxWaves     = 100
	maxPlanned   = 10_000

	// noNode is longer than a name and is no tag. So the first release of luat-go, which takes waves for a canary, stays on the base.
	noNode = "no node of this luat-go, which is too old for a release that goes out in waves"
)

// Waves is the plan of a rollout. A canary is a first wave whose second waits for promote.
// It must not be changed once it is signed.
type Waves struct {
	// ID ties facts to this plan. The first release of luat-go signs none, and no Nodes: its canary is whoever Selector picks.
	ID string `msgpack:"ID,omitempty"`
	// Base is what nodes run until their wave, unless they run one of Kept: releases whose own waves this plan has replaced.
	Base Target   `msgpack:"Base"`
	Kept []Target `msgpack:"Kept,omitempty"`
	// Count is the number of waves, of which some may be empty. A node that Nodes does not list goes with the last.
	Count int       `msgpack:"Count,omitempty"`
	Nodes []Planned `msgpack:"Nodes,omitempty"`
	// Halt is why the rollout was halted when the plan was last signed, since a revocation may void the fact.
	Halt string `msgpack:"Halt,omitempty"`

	// Totals is the value of --waves. A canary has selectors instead, of which the first release of luat-go reads only the first.
	Totals   string   `msgpack:"Totals,omitempty"`
	Selector string   `msgpack:"Selector"`
	Added    []string `msgpack:"Added,omitempty"`
}

// Planned is a node of a plan. Waves count from 1.
type Planned struct {
	ID    string `msgpack:"ID"`
	Grant string `msgpack:"Grant"`
	Wave  int    `msgpack:"Wave"`
}

func (w *Waves) valid() bool {
	tooLong := func(s string) bool { return len(s) > maxLabel }
	return w.Base.valid() && len(w.Kept) <= maxHistory && !slices.ContainsFunc(w.Kept, func(t Target) bool { return !t.valid() }) &&
		len(w.Added) < maxSelectors && !slices.ContainsFunc(w.Added, tooLong) && !tooLong(w.Selector) && !tooLong(w.ID) &&
		len(w.Totals) <= maxWaves*(maxLabel+1) && len(w.Halt) <= maxFact && (w.IsCanary() || w.Count >= 1 && w.Count <= maxWaves+1) &&
		len(w.Nodes) <= maxPlanned && !slices.ContainsFunc(w.Nodes, func(n Planned) bool {
		return n.Wave < 1 || n.Wave > w.Last() || !trust.IsID(n.ID) || !trust.IsID(n.Grant)
	})
}

// IsCanary reports whether there is a plan, and its second wave waits for promote.
func (w *Waves) IsCanary() bool { return w != nil && w.Totals == "" }

// Canary returns a canary's selectors, in the order in which they were given.
func (w *Waves) Canary() Selectors {
	if !w.IsCanary() {
		return nil
	}
	return append(Selectors{w.Selector}, w.Added...)
}

// Last returns the number of the last wave.
func (w *Waves) Last() int {
	if w.IsCanary() {
		return 2
	}
	return w.Count
}

// WaveOf returns the wave of the node with this id, this name and these tags, and whether the plan lists it.
func (w *Waves) WaveOf(id, name string, tags map[string]string) (wave int, listed bool) {
	if i := slices.IndexFunc(w.Nodes, func(n Planned) bool { return n.ID == id }); i >= 0 {
		return w.Nodes[i].Wave, true
	}
	if w.ID == "" && w.Canary().Pick(id, name, tags) {
		return 1, false
	}
	return w.Last(), false
}

// withoutRevoked drops the nodes that are cut off, which would hold up their wave for ever.
func (w *Waves) withoutRevoked(revoked trust.Revocations) *Waves {
	if w == nil {
		return nil
	}
	next := *w
	next.Nodes = slices.DeleteFunc(slices.Clone(w.Nodes), func(n Planned) bool { return revoked.Has(n.Grant) })
	return &next
}
