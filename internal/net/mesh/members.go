package mesh

import (
	"cmp"
	"slices"

	"github.com/luat-go/luat-go/internal/net/link"
)

const maxPartners = 12

// Members returns every other node that is known, in the order of their ids.
func (m *Mesh) Members() []Member {
	m.loop.Lock()
	defer m.loop.Unlock()
	return m.dir.members()
}

// Forgotten returns the ids of the nodes that the fleet has forgotten, as far as this one remembers.
func (m *Mesh) Forgotten() (ids []string) {
	m.loop.Lock()
	defer m.loop.Unlock()
	for id, e := range m.dir.graph.All() {
		if e.record == nil {
			ids = append(ids, id)
		}
	}
	slices.Sort(ids)
	return ids
}

// Reach returns how many other nodes are online.
func (m *Mesh) Reach() int {
	m.loop.Lock()
	defer m.loop.Unlock()
	return m.dir.refresh().Reach()
}

// RejectedAsRevoked reports whether a node has refused this one as revoked, and none that joined by another invite is linked to it.
func (m *Mesh) RejectedAsRevoked() bool {
	m.loop.Lock()
	defer m.loop.Unlock()
	return m.dialer.rejected && !slices.ContainsFunc(m.links.active, func(p *peer) bool { return p.Grant.ID != m.self.grant })
}

// Changes rises whenever Snapshot has something new that is worth saving.
func (m *Mesh) Changes() uint64 {
	m.loop.Lock()
	defer m.loop.Unlock()
	return m.dir.changes
}

// Forget drops a member from every node's directory, and lists it as Forgotten even if none has it. One that is running, or comes back, is listed again.
func (m *Mesh) Forget(id string) {
	m.loop.Lock()
	defer m.loop.Unlock()
	if v, _ := m.dir.graph.Get(id); !m.loop.closed() {
		m.flooder.merge(envelope{id: id, version: version(v).as(forgotten)}, nil)
		m.flooder.flood()
		m.dir.refresh()
	}
}

// Recheck drops the links and the members whose grant is now revoked.
func (m *Mesh) Recheck() {
	m.loop.Lock()
	defer m.loop.Unlock()
	for _, p := range m.links.byID {
		if m.self.revoked(p.Grant.ID) {
			m.linker.drop(p, &link.Refusal{Reason: link.Revoked})
		}
	}
	m.dir.removeRevoked()
}

// Neighbours returns the other ends of this node's links, clients included, in the order of their ids.
func (m *Mesh) Neighbours() []Neighbour {
	m.loop.Lock()
	defer m.loop.Unlock()
	neighbours := make([]Neighbour, 0, len(m.links.byID))
	for _, p := range m.links.byID {
		if !p.retired {
			neighbours = append(neighbours, p.Peer)
		}
	}
	slices.SortFunc(neighbours, func(a, b Neighbour) int { return cmp.Compare(a.ID, b.ID) })
	return neighbours
}

// Adjacent reports whether two nodes, of which this may be one, are known to share a link.
func (m *Mesh) Adjacent(a, b string) bool {
	m.loop.Lock()
	defer m.loop.Unlock()
	return m.dir.graph.Adjacent(a, b)
}

// Slow reports whether a slow link may lie on the way to a node, so that an answer from it can take seconds.
func (m *Mesh) Slow(id string) bool {
	m.loop.Lock()
	defer m.loop.Unlock()
	// A link is timed by the end that sends much, which may be a neighbour off the route.
	around := slices.Concat(m.dir.refresh().Route(id), m.dir.record(id).Links)
	return m.links.anySlow() || slices.ContainsFunc(around, func(id string) bool { return m.dir.record(id).Slow })
}

// Branches returns the neighbours that share a link of a spanning tree with this node. What each node passes to its
// branches reaches every node once, as long as no link has just changed. From root, which may be empty, it takes the fewest hops.
func (m *Mesh) Branches(root string) []string {
	m.loop.Lock()
	defer m.loop.Unlock()
	return m.dir.refresh().Branches(root)
}

// Partners returns about a dozen at most of the nearest online nodes that run
// app, nearest first. Going from partner to partner leads from any of the app's nodes to all.
func (m *Mesh) Partners(app string) []string {
	m.loop.Lock()
	defer m.loop.Unlock()
	return m.dir.refresh().Nearest(maxPartners, func(e *entry) bool { return e.record != nil && e.record.App == app })
}

// NewPartners is Partners among the nodes that are not Old, whatever they run: the neighbours, and a few beyond each cluster of old nodes.
func (m *Mesh) NewPartners() []string {
	m.loop.Lock()
	defer m.loop.Unlock()
	return m.dir.refresh().Nearest(0, func(e *entry) bool { return e.record != nil && len(e.record.Key) > 0 })
}
