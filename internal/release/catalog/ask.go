package catalog

import (
	"context"

	"github.com/luat-go/luat-go/internal/net/mesh"
)

// Ask is Collect from the neighbouring nodes.
func Ask(ctx context.Context, m *mesh.Mesh, heard func(from string, announcement Announcement)) error {
	var peers []string
	for _, neighbour := range m.Neighbours() {
		if !neighbour.Client {
			peers = append(peers, neighbour.ID)
		}
	}
	return Collect(peers, func(id string) ([]byte, error) { return m.Request(ctx, id, "catalog", nil) }, heard)
}
