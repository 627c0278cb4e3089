package mesh

import (
	"cmp"
	"hash/fnv"
	"math"
	"net"
	"slices"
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

	longestBypassPause = 300 // beats
)

// topology keeps the number of links in bounds: it dials more members, and sheds spare links.
type topology struct {
	self   *identity
	loop   *loop
	links  *linkSet
	dir    *directory
	linker *linker
	dialer *dialer

	candidates map[string]*target // online members that were dialed for one more link, by id

	bypassIn, bypassPause int // beats; bypassIn is 0 while no neighbour is known to need one
}

// beat sends heartbeats, closes the retired links that are no longer used, and retires more.
func (t *topology) beat() {
	for _, p := range t.links.byID {
		p.link.Beat()
		p.age++
		if !p.retired {
			continue
		}
		p.unused++
		if p.used.Swap(false) {
			p.unused = 0
		}
		// If shedding it cut the node off after all, a new link must take its place.
		if p.unused >= retireBeats || !t.dir.graph.Online(p.ID) {
			t.linker.drop(p, net.ErrClosed)
		}
	}
	if !t.self.client && !t.loop.closed() {
		t.shed()
		t.bypassIfDue()
		t.noteSlowLinks()
	}
}

// noteSlowLinks keeps this node's record saying whether it has any.
func (t *topology) noteSlowLinks() {
	flooder := t.linker.flooder
	if slow := t.links.anySlow(); slow != flooder.own.next.Slow {
		flooder.own.next.Slow = slow
		flooder.reissue()
	}
}

func mayShed(e *entry) bool {
	return e.record == nil || len(e.record.Links) > manyLinks || e.record.Relayed
}

func (t *topology) degree(id string) int { return len(t.dir.record(id).Links) }

// shed retires the relayed links that direct ones make needless, and any that are too many.
func (t *topology) shed() {
	excess := 0
	if len(t.links.active) > manyLinks {
		excess = len(t.links.active) - shedTo
	}
	var relayed, direct []string
	for _, p := range t.links.active {
		switch {
		case p.age < settleBeats:
		case p.relayed:
			relayed = append(relayed, p.ID)
		case excess > 0:
			direct = append(direct, p.ID)
		}
	}
	if len(relayed)+len(direct) == 0 {
		return
	}
	slices.SortStableFunc(direct, func(a, b string) int { return cmp.Compare(t.degree(b), t.degree(a)) })
	wanted := append(relayed, direct...)
	spare := t.dir.graph.Spare(wanted, mayShed)
	if len(spare) == 0 && excess > 0 {
		spare = t.weakestOfTriangles(wanted)
	}
	for _, id := range spare {
		if p := t.links.byID[id]; p.relayed || excess > 0 {
			excess--
			p.sendControl(kindRetire, 0, nil)
			t.linker.retire(p)
		}
	}
}

// weakestOfTriangles picks links to shed where every node around has too many. All nodes
// rank links alike, so dropping the lowest of a triangle cuts nobody off. It picks only
// links to crowded nodes, since Spare elsewhere relies on the rest.
func (t *topology) weakestOfTriangles(ids []string) []string {
	return slices.DeleteFunc(ids, func(id string) bool {
		weak := strength(t.self.id, id)
		return t.degree(id) <= manyLinks || !slices.ContainsFunc(t.links.active, func(third *peer) bool {
			return strength(t.self.id, third.ID) > weak && strength(third.ID, id) > weak && t.dir.graph.Adjacent(third.ID, id)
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
func (t *topology) addLinks() {
	if t.self.client || len(t.links.active) == 0 || t.links.awaitingDirectory() {
		return
	}
	lacking, atOnce := fewLinks, fewLinks
	if t.dir.graph.Reach() >= largeFleet {
		lacking, atOnce = fewLinksLarge, 1
	}
	direct := t.links.direct()
	for _, p := range direct {
		if t.degree(p.ID) <= manyLinks {
			lacking--
		}
	}
	for t.dialer.dials[sourceOnline] < min(lacking, atOnce, manyLinks-len(direct)) {
		id := t.leastLinked(func(string) bool { return true })
		if id == "" || len(direct) >= fewLinksLarge && t.degree(id) > manyLinks {
			return
		}
		t.dial(id)
	}
}

func (t *topology) dial(id string) {
	t.candidates[id] = cmp.Or(t.candidates[id], &target{id: id, source: sourceOnline})
	t.dialer.dial(t.candidates[id])
}

// linksChanged has bypassIfDue look again soon. The chance in it lets one node's new link spare the others theirs.
func (t *topology) linksChanged() {
	if t.bypassPause = 2 * settleBeats; t.bypassIn == 0 || t.bypassIn > 2*t.bypassPause {
		t.bypassIn = settleBeats + t.loop.random.IntN(t.bypassPause)
	}
}

// bypassIfDue dials past a neighbour whose failure would split the fleet. Some members cannot be reached in any other way, so the tries grow rarer.
func (t *topology) bypassIfDue() {
	if t.bypassIn != 1 {
		t.bypassIn = max(t.bypassIn-1, 0)
		return
	}
	beyond := map[string]bool{}
	for _, id := range t.dir.refresh().Beyond() {
		beyond[id] = t.degree(id) < manyLinks
	}
	if t.bypassIn = 0; len(beyond) == 0 || len(t.links.active) >= manyLinks {
		return
	}
	if id := t.leastLinked(func(id string) bool { return beyond[id] }); id != "" {
		t.dial(id)
	}
	t.bypassIn, t.bypassPause = t.bypassPause, min(2*t.bypassPause, longestBypassPause)
}

// leastLinked picks a member to dial, with some chance in it so that all do not pick the same.
func (t *topology) leastLinked(eligible func(id string) bool) (best string) {
	now, bestScore := t.loop.now(), math.Inf(1)
	for id, e := range t.dir.graph.All() {
		if !e.online || e.record == nil || !eligible(id) {
			continue
		}
		score := float64(len(e.record.Links)) + fewLinks*t.loop.random.Float64()
		if score >= bestScore || t.dialer.dialing[id] > 0 {
			continue
		}
		if p, last := t.links.byID[id], t.candidates[id]; (p == nil || p.relayed) && (last == nil || !now.Before(last.due)) {
			best, bestScore = id, score
		}
	}
	return best
}
