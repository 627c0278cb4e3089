package mesh

import (
	"cmp"
	"hash/fnv"
	"math"
	"net"
	"slices"
	"time"
)

const (
	// A node dials until it has enough links. Others dial it too, so in a large
	// fleet fewLinksLarge of its own give an average of about eight.
	fewLinks      = 6
	fewLinksLarge = 4
	largeFleet    = 24
	// Above manyLinks it sheds down to shedTo.
	manyLinks = 12
	shedTo    = 9

	settleBeats = 2 // before a new link may be shed
	retireBeats = 6 // that a shed link stays open unused; longer than between two probes of a request
)

// tendLinks runs once a beat.
func (m *Mesh) tendLinks() {
	for _, p := range m.peers {
		p.link.Beat()
		if !p.retired {
			continue
		}
		if p.unused++; p.used.Swap(false) {
			p.unused = 0
		}
		// If shedding it cut the node off after all, a new link must take its place.
		if p.unused >= retireBeats || !m.members.Online(p.ID) {
			m.drop(p, net.ErrClosed)
		}
	}
	if !m.config.Client && !m.closed {
		m.shed()
	}
}

// retire takes a link out of the graph. Frames and requests that are under way still cross it.
func (m *Mesh) retire(p *peer) {
	if !p.Client {
		p.retired = true
		m.withdraw(p)
	}
}

func mayShed(e *entry) bool {
	return e.record == nil || len(e.record.Links) > manyLinks || e.record.Relayed
}

func (m *Mesh) degree(id string) int {
	if _, e := m.members.Get(id); e != nil && e.record != nil {
		return len(e.record.Links)
	}
	return 0
}

// shed retires the relayed links that direct ones make needless, and any that are too many.
func (m *Mesh) shed() {
	excess := 0
	if len(m.standing) > manyLinks {
		excess = len(m.standing) - shedTo
	}
	var relayed, direct []string
	for _, p := range m.standing {
		switch {
		case m.beats-p.since < settleBeats:
		case p.relayed:
			relayed = append(relayed, p.ID)
		case excess > 0:
			direct = append(direct, p.ID)
		}
	}
	if len(relayed)+len(direct) == 0 {
		return
	}
	slices.SortStableFunc(direct, func(a, b string) int { return cmp.Compare(m.degree(b), m.degree(a)) })
	wanted := append(relayed, direct...)
	spare := m.members.Spare(wanted, mayShed)
	if len(spare) == 0 && excess > 0 {
		spare = m.weakestOfTriangles(wanted)
	}
	for _, id := range spare {
		if p := m.peers[id]; p.relayed || excess > 0 {
			excess--
			p.tell(kindRetire, 0, nil)
			m.retire(p)
		}
	}
}

// weakestOfTriangles serves where every node around has too many links. All
// nodes rank links alike, and the weakest link of a cycle is never needed. It
// leaves the links to other nodes, on which Spare relies elsewhere.
func (m *Mesh) weakestOfTriangles(ids []string) []string {
	return slices.DeleteFunc(ids, func(id string) bool {
		weak := strength(m.id, id)
		return m.degree(id) <= manyLinks || !slices.ContainsFunc(m.standing, func(third *peer) bool {
			return strength(m.id, third.ID) > weak && strength(third.ID, id) > weak && m.members.Adjacent(third.ID, id)
		})
	})
}

func strength(a, b string) uint64 {
	hash := fnv.New64a()
	hash.Write([]byte(min(a, b) + max(a, b)))
	return hash.Sum64()
}

// addLinks dials online members, those with few links first, until this node
// has enough. Links to crowded nodes do not count, for those can shed only links
// whose other end has another way in.
func (m *Mesh) addLinks(now time.Time) {
	lacking, atOnce := fewLinks, fewLinks
	if m.members.Reach() >= largeFleet {
		lacking, atOnce = fewLinksLarge, 1
	}
	direct := 0
	for _, p := range m.standing {
		if !p.relayed {
			direct++
			if m.degree(p.ID) <= manyLinks {
				lacking--
			}
		}
	}
	for m.dials[sourceOnline] < min(lacking, atOnce, manyLinks-direct) {
		id := m.leastLinked(now)
		if id == "" || direct >= fewLinksLarge && m.degree(id) > manyLinks {
			return
		}
		if m.detours[id] == nil {
			m.detours[id] = &target{id: id, origin: sourceOnline}
		}
		m.dial(m.detours[id])
	}
}

// leastLinked picks a member to dial, with some chance in it so that all do not pick the same.
func (m *Mesh) leastLinked(now time.Time) (best string) {
	bestScore := math.Inf(1)
	for id, e := range m.members.All() {
		if !e.online || e.record == nil {
			continue
		}
		score := float64(len(e.record.Links)) + fewLinks*m.random.Float64()
		if score >= bestScore || m.dialing[id] > 0 {
			continue
		}
		if p, t := m.peers[id], m.detours[id]; (p == nil || p.relayed) && (t == nil || !now.Before(t.due)) {
			best, bestScore = id, score
		}
	}
	return best
}
