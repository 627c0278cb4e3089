package mesh

import (
	"cmp"
	"slices"

	"github.com/luat-go/luat-go/internal/net/link"
)

// Members returns every other node that is known, in the order of their ids.
func (m *Mesh) Members() []Member {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.refresh()
	members, now := make([]Member, 0, m.members.Len()), m.clock.Now()
	for id, e := range m.members.All() {
		if e.record != nil {
			members = append(members, e.member(id, now))
		}
	}
	return sortMembers(members)
}

// Reach returns how many other nodes are online.
func (m *Mesh) Reach() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.refresh()
	return m.members.Reach()
}

// RejectedAsRevoked reports whether a node has refused this one as revoked, and none that joined by another invite is linked to it.
func (m *Mesh) RejectedAsRevoked() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.shunned && !slices.ContainsFunc(m.standing, func(p *peer) bool { return p.Grant.ID != m.config.Membership.Grant.ID })
}

// Changes rises whenever Snapshot has something new that is worth saving.
func (m *Mesh) Changes() uint64 {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.changes
}

// Forget drops a member from every node's directory. One that is running, or comes back, is listed again.
func (m *Mesh) Forget(id string) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if v, e := m.members.Get(id); e != nil && !m.closed {
		m.merge(envelope{id: id, version: version(v).as(forgotten)}, nil, m.clock.Now())
		m.flood()
		m.refresh()
	}
}

// Recheck drops the links and the members whose grant is now revoked.
func (m *Mesh) Recheck() {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, p := range m.peers {
		if m.config.Revoked(p.Grant.ID) {
			m.drop(p, &link.Refusal{Reason: link.Revoked})
		}
	}
	for id, e := range m.members.All() {
		if e.record != nil && m.config.Revoked(e.record.Grant) {
			m.remove(id, e)
		}
	}
	m.refresh()
}

// Neighbours returns the other ends of this node's links, clients included, in the order of their ids.
func (m *Mesh) Neighbours() []Neighbour {
	m.mu.Lock()
	defer m.mu.Unlock()
	neighbours := make([]Neighbour, 0, len(m.peers))
	for _, p := range m.peers {
		if !p.retired {
			neighbours = append(neighbours, p.neighbour())
		}
	}
	slices.SortFunc(neighbours, func(a, b Neighbour) int { return cmp.Compare(a.ID, b.ID) })
	return neighbours
}

// Adjacent reports whether two nodes, of which this may be one, are known to share a link.
func (m *Mesh) Adjacent(a, b string) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.members.Adjacent(a, b)
}

// Branches returns a few neighbours. If each node passes something to its own, that reaches every
// node once, as long as no link has just changed.
func (m *Mesh) Branches() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.refresh()
	return m.members.Branches()
}

// Partners returns about a dozen at most of the nearest online nodes that run
// app, nearest first. Going from partner to partner leads from any of the app's nodes to all.
func (m *Mesh) Partners(app string) []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.refresh()
	return m.members.Nearest(maxPartners, func(e *entry) bool { return e.record != nil && e.record.App == app })
}
