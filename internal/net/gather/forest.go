package gather

import (
	"iter"

	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/wire"
)

// forest lists trees of nodes: for each the id of its root, and the forest below that. A node reads only its own level.
type forest []byte

// trees yields each root, with what lies below it. It ends at one that is cut short.
func (f forest) trees() iter.Seq2[string, forest] {
	return func(yield func(string, forest) bool) {
		for r := wire.NewReader(f); len(r.Rest()) > 0; {
			if id, below := r.Text(), r.Bytes(); r.Err() != nil || !yield(id, below) {
				return
			}
		}
	}
}

// span puts each member that is online on a shortest path from one of first. One that has none becomes a root.
func span(first []string, members []mesh.Member) forest {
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
	var list func(parent string) forest
	list = func(parent string) (f forest) {
		for _, id := range below[parent] {
			f = wire.AppendBytes(wire.AppendBytes(f, id), []byte(list(id)))
		}
		return f
	}
	return list("")
}
