package mesh

import (
	"slices"
	"time"
)

// Roles are what a running node takes part in with its app's other nodes. A change spreads at once, and is not worth saving.
type Roles struct {
	// ClockSince is when the node came to the app's shared clock, by that clock; 0 if it has not.
	ClockSince time.Duration `msgpack:"c"`
	Elections  []string      `msgpack:"e"`
}

func (r Roles) equal(other Roles) bool {
	return r.ClockSince == other.ClockSince && slices.Equal(r.Elections, other.Elections)
}

// SetRoles changes this node's roles, and keeps their list.
func (m *Mesh) SetRoles(roles Roles) {
	m.loop.Lock()
	defer m.loop.Unlock()
	m.own.next.Roles = roles
	m.flooder.reissue()
}

// Candidates is Partners among those of the app's nodes that stand in an election.
func (m *Mesh) Candidates(app, election string) []string {
	m.loop.Lock()
	defer m.loop.Unlock()
	return m.dir.refresh().Nearest(maxPartners, func(e *entry) bool {
		return e.record != nil && e.record.App == app && slices.Contains(e.record.Roles.Elections, election)
	})
}

// Route returns the nodes on a shortest path to an online one, after this node.
func (m *Mesh) Route(to string) []string {
	m.loop.Lock()
	defer m.loop.Unlock()
	path := m.dir.refresh().Route(to)
	return path[min(1, len(path)):]
}
