package node

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/mesh"
)

// How long a newcomer waits for the records: of one node, and in all.
const (
	sourcePatience  = 20 * time.Second
	recordsPatience = 2 * time.Minute
)

// awaitRecords returns when a node that has never run the app has another's records, or cannot get them.
func (in *instance) awaitRecords(ctx context.Context) {
	if in.view().Begun() {
		return
	}
	in.findPartners(ctx)
	ctx, cancel := clock.WithTimeout(ctx, in.clock, recordsPatience)
	defer cancel()
	for try := 0; ; try++ {
		sources := in.recordSources()
		if len(sources) == 0 {
			return
		}
		limited, cancel := clock.WithTimeout(ctx, in.clock, sourcePatience)
		err := in.signed.Sync(limited, sources[try%len(sources)])
		cancel()
		if err == nil {
			in.applyRecords() // a partner may have brought them a moment ago, and still be at this
			return
		}
		if errors.Is(err, mesh.ErrUnknownMethod) || clock.Sleep(ctx, in.clock, 100*time.Millisecond) != nil {
			return
		}
	}
}

// recordSources puts the nodes that run something first, since each has waited for the records itself. A partner may be as new as this node.
func (in *instance) recordSources() []string {
	partners := in.mesh.NewPartners()
	var near, far []string
	for _, member := range in.mesh.Members() {
		switch {
		case !member.Online || member.Old() || member.Version == "":
		case slices.Contains(partners, member.ID):
			near = append(near, member.ID)
		default:
			far = append(far, member.ID)
		}
	}
	return slices.Concat(near, far, partners)
}
