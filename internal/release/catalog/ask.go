package catalog

import (
	"cmp"
	"context"
	"slices"

	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/wire"
)

// Ask has each neighbouring node tell what it knows. It fails only if none did. Calls of heard do not overlap.
func Ask(ctx context.Context, m *mesh.Mesh, heard func(from string, news protocol.Announcement)) error {
	type answer struct {
		from string
		news protocol.Announcement
		err  error
	}
	nodes := slices.DeleteFunc(m.Neighbours(), func(n mesh.Neighbour) bool { return n.Client })
	answers := make(chan answer, len(nodes))
	for _, node := range nodes {
		go func() {
			reply, err := m.Request(ctx, node.ID, protocol.MethodCatalog, nil)
			news, malformed := wire.Unmarshal[protocol.Announcement](reply)
			answers <- answer{node.ID, news, cmp.Or(err, malformed)}
		}()
	}
	failure := mesh.ErrUnreachable
	for range nodes {
		if a := <-answers; a.err == nil {
			heard(a.from, a.news)
			failure = nil
		} else if failure != nil {
			failure = a.err
		}
	}
	return failure
}
