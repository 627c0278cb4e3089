package discovery

import "slices"

// Beyond returns the members to which every path from this one leads through the same neighbour.
// If that neighbour fails, they are cut off.
func (m *Membership[T]) Beyond() (ids []string) {
	// This is Tarjan's search for cut vertices. A member's number is its place in order, plus 1.
	number := make([]int, len(m.table))
	var order []int32
	var visit func(at int32) (lowest int)
	visit = func(at int32) (lowest int) {
		order = append(order, at)
		number[at], lowest = len(order), len(order)
		isNeighbour := slices.Contains(m.table[self].links, at)
		if isNeighbour {
			lowest = number[self]
		}
		for _, to := range m.table[at].links {
			switch {
			case !m.linked(at, to):
			case number[to] > 0:
				lowest = min(lowest, number[to])
			default:
				first := len(order)
				below := visit(to)
				if lowest = min(lowest, below); isNeighbour && below >= number[at] {
					for _, cutOff := range order[first:] {
						ids = append(ids, m.table[cutOff].id)
					}
				}
			}
		}
		return lowest
	}
	visit(self)
	return ids
}
