package discovery

import (
	"iter"
	"slices"
)

const (
	self      = 0  // this member's place in the table
	unreached = -1 // the distance of a member that is offline
)

type member[T any] struct {
	id       string
	version  uint64 // 0: named as someone's link, but no record yet
	links    []int32
	mentions int32 // how many members list it
	distance int32
	parent   int32
	value    T
}

// Membership is link-state membership as a pure state machine. Each member
// issues numbered records of its own links, the newest record wins, and a
// member is online if a path of links leads to it. A link counts only if both
// ends list it, so a dead member's last record keeps nobody online; this
// member's own links always count.
//
// Each record carries a T of the caller's. A Membership is not safe for concurrent use.
type Membership[T any] struct {
	places  map[string]int32
	table   []member[T]
	free    []int32
	records int
	online  []int32 // nearest first, starting with self
	stale   bool
}

// NewMembership returns the view of the member called id, which knows nobody yet.
func NewMembership[T any](id string) *Membership[T] {
	return &Membership[T]{
		places: map[string]int32{id: self},
		table:  []member[T]{{id: id}},
		online: []int32{self},
	}
}

// SetLinks states this member's own links.
func (m *Membership[T]) SetLinks(links []string) { m.relink(self, links) }

// Merge takes another member's record, unless one of that version or a higher
// is known. Versions start at 1.
func (m *Membership[T]) Merge(id string, version uint64, links []string, value T) {
	if known, _ := m.Get(id); version <= known || id == m.table[self].id {
		return
	}
	at := m.place(id)
	if m.table[at].version == 0 {
		m.records++
	}
	m.table[at].version, m.table[at].value = version, value
	m.relink(at, links)
}

// Remove drops a member's record.
func (m *Membership[T]) Remove(id string) {
	at, ok := m.places[id]
	if !ok || m.table[at].version == 0 {
		return
	}
	m.relink(at, nil)
	var none T
	m.table[at].version, m.table[at].value = 0, none
	m.records--
}

// Get returns the version and value of a member's record, or zeros.
func (m *Membership[T]) Get(id string) (version uint64, value T) {
	if at, ok := m.places[id]; ok {
		return m.table[at].version, m.table[at].value
	}
	return 0, value
}

// Len returns the number of records.
func (m *Membership[T]) Len() int { return m.records }

// All yields the id and value of every record. The loop may call Remove.
func (m *Membership[T]) All() iter.Seq2[string, T] {
	return func(yield func(string, T) bool) {
		for at := 1; at < len(m.table); at++ {
			if each := &m.table[at]; each.version != 0 && !yield(each.id, each.value) {
				return
			}
		}
	}
}

func (m *Membership[T]) place(id string) int32 {
	at, ok := m.places[id]
	if ok {
		return at
	}
	if last := len(m.free) - 1; last >= 0 {
		at, m.free = m.free[last], m.free[:last]
	} else {
		at, m.table = int32(len(m.table)), append(m.table, member[T]{})
	}
	m.table[at], m.places[id] = member[T]{id: id, distance: unreached}, at
	return at
}

func (m *Membership[T]) relink(at int32, ids []string) {
	links := make([]int32, 0, len(ids))
	for _, id := range ids {
		other := m.place(id)
		m.table[other].mentions++
		links = append(links, other)
	}
	for _, other := range m.table[at].links {
		m.table[other].mentions--
	}
	m.stale = m.stale || ids == nil || !slices.Equal(links, m.table[at].links)
	m.table[at].links = links
}

// linked says whether from's link to another member counts.
func (m *Membership[T]) linked(from, to int32) bool {
	return from == self || to != self && slices.Contains(m.table[to].links, from)
}

// Update works out who is online. Until it is called, Online and the routes
// ignore what has changed. It returns the members that came or went, and
// whether any route may differ.
func (m *Membership[T]) Update() (flipped []string, rerouted bool) {
	if !m.stale {
		return nil, false
	}
	m.stale = false
	was := make([]bool, len(m.table))
	for _, at := range m.online[1:] {
		was[at], m.table[at].distance = true, unreached
	}
	m.online = m.online[:1]
	for next := 0; next < len(m.online); next++ {
		from := m.online[next]
		for _, to := range m.table[from].links {
			if other := &m.table[to]; other.distance == unreached && m.linked(from, to) {
				other.distance, other.parent = m.table[from].distance+1, from
				m.online = append(m.online, to)
			}
		}
	}
	for at := 1; at < len(m.table); at++ {
		each := &m.table[at]
		if was[at] != (each.distance != unreached) {
			flipped = append(flipped, each.id)
		}
		if each.version == 0 && each.mentions == 0 {
			delete(m.places, each.id)
			*each = member[T]{distance: unreached, mentions: -1}
			m.free = append(m.free, int32(at))
		}
	}
	return flipped, true
}

// Online reports whether a path led to another member at the last Update.
func (m *Membership[T]) Online(id string) bool { return m.Distance(id) > 0 }

// Distance returns the number of links on the shortest path to a member, or -1.
func (m *Membership[T]) Distance(id string) int {
	if at, ok := m.places[id]; ok {
		return int(m.table[at].distance)
	}
	return unreached
}

// Reach returns how many other members are online.
func (m *Membership[T]) Reach() int { return len(m.online) - 1 }

// Route returns a shortest path from this member to another, both included, or nil.
func (m *Membership[T]) Route(id string) []string {
	distance := m.Distance(id)
	if distance <= 0 {
		return nil
	}
	path := make([]string, distance+1)
	for at := m.places[id]; distance >= 0; at, distance = m.table[at].parent, distance-1 {
		path[distance] = m.table[at].id
	}
	return path
}

// Adjacent reports whether a link that counts joins two members.
func (m *Membership[T]) Adjacent(a, b string) bool {
	from, knownA := m.places[a]
	to, knownB := m.places[b]
	return knownA && knownB && m.adjacent(from, to)
}

func (m *Membership[T]) adjacent(from, to int32) bool {
	if to == self {
		from, to = to, from
	}
	return slices.Contains(m.table[from].links, to) && m.linked(from, to)
}
