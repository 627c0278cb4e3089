package gather

import (
	"iter"

	"github.com/luat-go/luat-go/internal/net/mesh"
)

// forest lists trees of nodes, each node before those below it. It is flat, so that its depth has no limit.
type forest []place

type place struct {
	ID    string `msgpack:"i"`
	Below int    `msgpack:"b"` // how many of the places that follow
}

// trees yields each root, with what lies below it.
func (f forest) trees() iter.Seq2[string, forest] {
	return func(yield func(string, forest) bool) {
		for len(f) > 0 {
			end := 1 + min(max(f[0].Below, 0), len(f)-1)
			if !yield(f[0].ID, f[1:end]) {
				return
			}
			f = f[end:]
		}
	}
}

// span puts each member that is online on a shortest path from one of first. One that has none becomes a root.
func span(first []string, members []mesh.Member) (f forest) {
	unplaced, below := map[string][]string{}, map[string][]string{}
	for _, m := range members {
		if m.Online {
			unplaced[m.ID] = m.Links
		}
	}
	type reached struct {
		id    string
		links []string
	}
	var queue []reached
	reach := func(parent string, ids ...string) {
		for _, id := range ids {
			if links, ok := unplaced[id]; ok {
				delete(unplaced, id)
				queue, below[parent] = append(queue, reached{id, links}), append(below[parent], id)
			}
		}
	}
	reach("", first...)
	for next := 0; len(unplaced) > 0; {
		if len(queue) == 0 {
			reach("", members[next].ID)
			next++
			continue
		}
		reach(queue[0].id, queue[0].links...)
		queue = queue[1:]
	}
	var list func(parent string)
	list = func(parent string) {
		for _, id := range below[parent] {
			at := len(f)
			f = append(f, place{ID: id})
			list(id)
			f[at].Below = len(f) - at - 1
		}
	}
	list("")
	return f
}
