package discovery

import (
	"cmp"
	"slices"
)

// regions splits the members that this one can reach at those for which
// border is true. A region is a connected set of other members, and its border
// is the border members that touch it.
type regions struct {
	of      map[int32]int // for each member inside a region
	borders [][]int32
}

// regions finds those that this member has a link into.
func (m *Membership[T]) regions(border func(at int32) bool) regions {
	found := regions{of: map[int32]int{}}
	for _, start := range m.table[self].links {
		if _, seen := found.of[start]; seen || border(start) {
			continue
		}
		region, touching := len(found.borders), map[int32]bool{}
		var edge []int32
		found.of[start] = region
		for queue := []int32{start}; len(queue) > 0; queue = queue[1:] {
			for _, to := range m.table[queue[0]].links {
				if _, seen := found.of[to]; seen || touching[to] || !m.linked(queue[0], to) {
					continue
				}
				if border(to) {
					touching[to], edge = true, append(edge, to)
				} else {
					found.of[to], queue = region, append(queue, to)
				}
			}
		}
		found.borders = append(found.borders, edge)
	}
	return found
}

// Nearest returns the online members that match, and that a search which does
// not go past a match finds, nearest first. Beyond limit it keeps only direct
// neighbours and two members for each cluster of others that it crossed. If
// every matching member asks, the answers still lead from each of them to all.
func (m *Membership[T]) Nearest(limit int, match func(T) bool) []string {
	matches := func(at int32) bool { return m.table[at].version != 0 && match(m.table[at].value) }
	chosen := map[int32]bool{}
	for _, at := range m.table[self].links {
		if matches(at) {
			chosen[at] = true
		}
	}
	var rest []int32
	for _, border := range m.regions(matches).borders {
		if len(border) == 0 {
			continue
		}
		// All who touch a region see the same border, and form a ring in the order of their ids.
		slices.SortFunc(border, func(a, b int32) int { return cmp.Compare(m.table[a].id, m.table[b].id) })
		next, _ := slices.BinarySearchFunc(border, m.table[self].id, func(at int32, id string) int {
			return cmp.Compare(m.table[at].id, id)
		})
		chosen[border[next%len(border)]], chosen[border[(next+len(border)-1)%len(border)]] = true, true
		// Each starts at its own place in the ring, so no member is everybody's choice.
		rest = append(append(rest, border[next:]...), border[:next]...)
	}
	slices.SortStableFunc(rest, func(a, b int32) int { return cmp.Compare(m.table[a].distance, m.table[b].distance) })
	for _, at := range rest {
		if len(chosen) < limit {
			chosen[at] = true
		}
	}
	var ids []string
	for _, at := range m.online {
		if chosen[at] {
			ids = append(ids, m.table[at].id)
		}
	}
	return ids
}

// Spare returns those of this member's links in wanted that it can drop, all
// at once, without cutting anyone off; the earlier in wanted, the likelier.
// dropping must be true of every member that may be dropping links too. Each
// such member keeps a link into every cluster of the others that it touches, so
// they cannot split the group between them.
func (m *Membership[T]) Spare(wanted []string, dropping func(T) bool) []string {
	border := func(at int32) bool { return m.table[at].version == 0 || dropping(m.table[at].value) }
	found := m.regions(border)
	entries := make([]int, len(found.borders))
	for _, at := range m.table[self].links {
		if region, inside := found.of[at]; inside {
			entries[region]++
		}
	}
	var spare []string
	for _, id := range wanted {
		at, known := m.places[id]
		if !known || !slices.Contains(m.table[self].links, at) {
			continue
		}
		if region, inside := found.of[at]; inside && entries[region] > 1 {
			entries[region]--
			spare = append(spare, id)
		} else if !inside && slices.ContainsFunc(found.borders, func(b []int32) bool { return slices.Contains(b, at) }) {
			spare = append(spare, id)
		}
	}
	return spare
}

// Branches returns those of this member's links that belong to one spanning tree of
// the online members. All members that have the same records pick the same tree. It
// holds a shortest path to each from the first of roots that is online, or else from the lowest id.
func (m *Membership[T]) Branches(roots ...string) []string {
	root := slices.MinFunc(m.online, func(a, b int32) int { return cmp.Compare(m.table[a].id, m.table[b].id) })
	if first := slices.IndexFunc(roots, func(id string) bool { return m.Distance(id) >= 0 }); first >= 0 {
		root = m.places[roots[first]]
	}
	// Each member hangs from the lowest id among its neighbours that are one step nearer to the root.
	depth, parent := make([]int32, len(m.table)), make([]int32, len(m.table))
	depth[root], parent[root] = 1, unreached
	for queue := []int32{root}; len(queue) > 0; queue = queue[1:] {
		from := queue[0]
		for _, to := range m.table[from].links {
			switch first := depth[to] == 0; {
			case !first && (depth[to] <= depth[from] || m.table[parent[to]].id < m.table[from].id), !m.adjacent(from, to):
			case first:
				depth[to], parent[to], queue = depth[from]+1, from, append(queue, to)
			default:
				parent[to] = from
			}
		}
	}
	var ids []string
	for _, at := range m.table[self].links {
		if depth[at] > 0 && (parent[at] == self || parent[self] == at) {
			ids = append(ids, m.table[at].id)
		}
	}
	return ids
}
