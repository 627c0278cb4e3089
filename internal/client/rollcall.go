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
	nodes   *Nodes
	members []mesh.Member
	replied []bool
	asking  sync.WaitGroup
	ctx     context.Context
	cancel  context.CancelFunc
}

func (n *Nodes) callRoll(ctx context.Context) *rollCall {
	r := &rollCall{nodes: n, members: Online(n.Members())}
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

// await returns once the nodes that did not reply are listed as offline, or the time is up.
// It gives the ids of those that replied, and were still online when it was called.
func (r *rollCall) await() (present map[string]bool) {
	online := Online(r.nodes.Members())
	r.asking.Wait()
	replied := map[string]bool{}
	for i, member := range r.members {
		replied[member.ID] = r.replied[i]
	}
	unanswered := func(m mesh.Member) bool {
		answer, asked := replied[m.ID]
		return m.Online && asked && !answer
	}
	for r.ctx.Err() == nil {
		members, changed := r.nodes.members()
		if !slices.ContainsFunc(members, unanswered) {
			break
		}
		select {
		case <-changed:
		case <-r.ctx.Done():
		}
	}
	present = map[string]bool{}
	for _, member := range online {
		present[member.ID] = replied[member.ID]
	}
	return present
}

func (r *rollCall) stop() {
	r.cancel()
	r.asking.Wait()
}
