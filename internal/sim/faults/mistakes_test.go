package faults

import (
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/client"
)

func (p *publishers) publishBad() {
	p.publishFlawed("init", "migration", "health", "exit", "stuck", "waiting", "teardown")
}

// publishTypo releases a mistyped key of the state, or a handler or timer that always fails.
func (p *publishers) publishTypo() { p.publishFlawed("key", "handler", "timer") }

func (p *publishers) publishFlawed(flaws ...string) {
	r := p.nextRecipe()
	r.flaw, r.major = pick(p.simulation, flaws...), pick[uint64](p.simulation, 0, 0, 1)
	p.publishSoon(r, p.anyone(), "")
}

// publishRivals has two people release different code under one version at one moment.
func (p *publishers) publishRivals() { p.publishRivalsThrough(p.anyone(), p.anyone()) }

// publishRivalsThrough gives a new major two migrations under one key.
func (p *publishers) publishRivalsThrough(one, other *member) {
	p.hasRivals.Store(true)
	r := p.nextRecipe()
	r.major = pick[uint64](p.simulation, 0, 1, 1)
	p.publishSoon(r, one, "")
	r.rival = true
	p.publishSoon(r, other, "")
}

// disagree has people act on both sides of a partition.
func (p *publishers) disagree() {
	some, others := p.split()
	p.sever(some, others, commandWait+p.outage())
	one, other := pick(p.simulation, some...), pick(p.simulation, others...)
	p.publishRivalsThrough(one, other)
	p.traffic(2)
	p.pause()
	if p.chance(2) {
		p.rollBackThrough(one)
	}
}

// published returns the releases in the history that c reads, the newest first, but for those that were rolled back.
func (p *publishers) published(c *client.Client) (editions []*edition) {
	_, history, _ := c.History(p.ctx, appName) // with none, the release is the first
	for _, entry := range history {
		if entry.Current || !entry.RolledBack {
			editions = append(editions, p.audit.edition(entry.Hash))
		}
	}
	return editions
}

// after returns r as the successor of the newest of published, whose migrations it keeps.
func (r recipe) after(published []*edition) recipe {
	if len(published) > 0 {
		r.lineage = published[0].lineage
	}
	r.major = max(r.major+uint64(len(r.lineage))+1, r.leastMajor)
	letter := "a"
	if r.rival {
		letter = "b"
	}
	r.lineage += strings.Repeat(letter, int(r.major)-1-len(r.lineage))
	return r
}

// stopIfOvertaken ends a publish that would follow a rival which came after e was written.
// That would be an edit of a published migration, which by design runs nothing.
func (p *publishers) stopIfOvertaken(c *client.Client, e *edition, seen []*edition) {
	differs := func(other *edition) bool {
		return !strings.HasPrefix(e.lineage, other.lineage) && !strings.HasPrefix(other.lineage, e.lineage)
	}
	if !p.hasRivals.Load() {
		return
	}
	// Any new release may already have replaced such a rival.
	if published := p.published(c); len(published) == 0 || !slices.Equal(published, seen) || slices.ContainsFunc(published, differs) {
		c.Close()
	}
}
