package client

import (
	"context"
	"slices"
	"sync"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
)

// rollCall finds out which nodes are there before a release is announced. A node that has just stopped is listed
// as online for a moment, and must not be taken for one that the release has brought down. It runs beside other work.
type rollCall struct {
	members []mesh.Member
	replied []bool
	asking  sync.WaitGroup
	ctx     context.Context
	cancel  context.CancelFunc
}

func (n *Nodes) callRoll(ctx context.Context) *rollCall {
	r := &rollCall{members: Online(n.Members())}
	r.replied = make([]bool, len(r.members))
	r.ctx, r.cancel = clock.WithTimeout(ctx, n.clock, answerLimit)
	for i, member := range r.members {
		r.asking.Go(func() {
			// Any method will do, and this one costs least.
			_, err := n.mesh.Request(r.ctx, member.ID, protocol.MethodRan, nil)
			r.replied[i] = err == nil
		})
	}
	return r
}

// await returns once t no longer waits for a node that did not reply, or the time is up.
// It gives the ids of the others that were online when it was called.
func (r *rollCall) await(t *tracker) (present map[string]bool) {
	present = map[string]bool{}
	for _, member := range Online(t.nodes.Members()) {
		present[member.ID] = true
	}
	r.asking.Wait()
	var missing []string
	for i, member := range r.members {
		if !r.replied[i] {
			missing = append(missing, member.ID)
			delete(present, member.ID)
		}
	}
	for len(missing) > 0 && r.ctx.Err() == nil {
		if _, silent := t.statuses(); !slices.ContainsFunc(missing, func(id string) bool { return silent[id] }) {
			break
		}
		select {
		case <-t.changed:
		case <-r.ctx.Done():
		}
	}
	return present
}

func (r *rollCall) stop() {
	r.cancel()
	r.asking.Wait()
}
