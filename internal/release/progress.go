package release

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/record"
)

// A node's latest pass and its latest failure are records that only it can sign. Each value begins with the plan's ID.
const (
	kindPassed record.Kind = "passed"
	kindFailed record.Kind = "failed"

	maxFact = 1 << 10
)

// WayOut says how to end a halt.
const WayOut = "end it with `luat-go rollback`, publish a fix, or give it to all with `luat-go promote --force`"

// Fact is what a node of a plan says of its release: that it has passed probation there, or else why it has failed.
type Fact struct{ Plan, Failure string }

// Record returns the key and the value under which a node signs the fact.
func (f Fact) Record(app, id, name string) (record.Key, []byte) {
	if f.Failure == "" {
		return factKey(kindPassed, app, id), []byte(f.Plan)
	}
	value := f.Plan + FailedOn(name, f.Failure)
	return factKey(kindFailed, app, id), []byte(strings.ToValidUTF8(value[:min(len(value), maxFact)], ""))
}

// FailedOn words the reason for a halt.
func FailedOn(node, failure string) string { return "it failed on " + node + ": " + failure }

func factKey(kind record.Kind, app, node string) record.Key {
	return record.Key{Kind: kind, App: app, Node: node, Own: true}
}

// Progress is how far a plan has come. The zero value says that nothing is known of it.
type Progress struct {
	// Wave is the one under way. Awaited holds the ids of its nodes that have yet to pass.
	Wave    int
	Awaited []string
	// Passed says that some node has. Failed holds the ids of those that have failed, and Halt tells of the first.
	Passed bool
	Failed []string
	Halt   string
}

// Halted reports whether the release has failed on a node of the plan.
func (p Progress) Halted() bool { return p.Halt != "" }

// Progress reads the facts of the nodes that the release's plan lists. Waves do not wait for a node that is pinned or forgotten.
func (r *Release) Progress(records *record.Set, forgotten func(id string) bool) Progress {
	w := r.Waves
	if w == nil {
		return Progress{}
	}
	said := func(kind record.Kind, node string) (text string, ok bool) {
		if fact := records.Get(factKey(kind, r.App, node)); fact != nil {
			return strings.CutPrefix(string(fact.Value), w.ID)
		}
		return "", false
	}
	p := Progress{Wave: w.Last(), Halt: w.Halt}
	if w.IsCanary() {
		p.Wave = 1
	}
	var awaited []Planned
	for _, node := range w.Nodes {
		if _, passed := said(kindPassed, node.ID); passed {
			p.Passed = true
		} else if !records.Pinned(r.App, node.ID) && !forgotten(node.ID) {
			awaited, p.Wave = append(awaited, node), min(p.Wave, node.Wave)
		}
	}
	// Failures are read last, so that one which arrives together with passes is not missed.
	for _, node := range w.Nodes {
		if reason, failed := said(kindFailed, node.ID); failed {
			p.Failed, p.Wave = append(p.Failed, node.ID), min(p.Wave, node.Wave)
			p.Halt = cmp.Or(p.Halt, reason, "it failed on "+node.ID)
		}
	}
	for _, node := range awaited {
		if node.Wave == p.Wave && !slices.Contains(p.Failed, node.ID) {
			p.Awaited = append(p.Awaited, node.ID)
		}
	}
	return p
}

// Released reports whether every node may run the release: its last wave has begun, and it has failed on none.
func (w *Waves) Released(p Progress) bool { return p.Wave == w.Last() && !p.Halted() }

// Settle writes into a manifest from Resign how its waves have ended, since nobody signs that when it happens.
// Once they are released, it is a release that the whole fleet was given.
func (m *Manifest) Settle(p Progress) {
	switch {
	case m.Waves == nil:
	case p.Halted():
		m.Waves = new(*m.Waves)
		m.Waves.Halt = strings.ToValidUTF8(p.Halt[:min(len(p.Halt), maxFact)], "")
	case m.Waves.Released(p):
		m.Waves = nil
		if last := len(m.History) - 1; last >= 0 {
			m.History[last].Kind = KindPublish
		}
	}
}

func haltError(current *Release, p Progress) error {
	what := "the rollout of"
	if current.Waves.IsCanary() {
		what = "the canary"
	}
	return fmt.Errorf("%s %v is halted, since %s; %s", what, current.Version, p.Halt, WayOut)
}
