package catalog

import (
	"context"
	"errors"

	"github.com/luat-go/luat-go/internal/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/wire"
)

// Ask has each neighbouring node tell what it knows. It fails only if none did.
func Ask(ctx context.Context, m *mesh.Mesh, heard func(from string, news protocol.News)) error {
	failure, answered := mesh.ErrUnreachable, false
	for _, neighbour := range m.Neighbours() {
		if neighbour.Client {
			continue
		}
		reply, err := m.Request(ctx, neighbour.ID, protocol.MethodCatalog, nil)
		news, malformed := wire.Unmarshal[protocol.News](reply)
		if err != nil || malformed != nil {
			failure = errors.Join(err, malformed)
			continue
		}
		heard(neighbour.ID, news)
		answered = true
	}
	if answered {
		return nil
	}
	return failure
}
