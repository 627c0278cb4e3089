package client

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/gather"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/storage/blob"
	"github.com/luat-go/luat-go/internal/wire"
)

// rollCall goes through the fleet just before a release, and comes back with how that has fared. For most, nothing more need be asked.
// It also finds out which nodes were there: one that has just stopped is listed as online for a
// moment, and must not be taken for one that the release has brought down. It runs beside other work.
type rollCall struct {
	asking sync.WaitGroup
	ctx    context.Context
	cancel context.CancelFunc
	result gather.Result
}

func (n *Nodes) callRoll(ctx context.Context, app string, content blob.Hash) *rollCall {
	r := new(rollCall)
	// The margin lets word of a node that does not reply come back.
	r.ctx, r.cancel = clock.WithTimeout(ctx, n.clock, gather.ReplyLimit+time.Second/2)
	r.asking.Go(func() {
		question := wire.Marshal(protocol.RollCall{App: app, Hash: content.String()})
		r.result = gather.Gatherer{Mesh: n.mesh, Clock: n.clock, Method: protocol.MethodRollCall}.Ask(r.ctx, question)
	})
	return r
}

// await gives t the answers of the nodes that have dealt with the release of that order. It returns once t no longer waits for a
// node that was absent, or the time is up. It gives the ids of the others that were online when it was called.
func (r *rollCall) await(t *tracker, app string, order crdt.Order) (present map[string]bool) {
	present = map[string]bool{}
	for _, member := range Online(t.nodes.Members()) {
		present[member.ID] = true
	}
	r.asking.Wait()
	reported := map[string]protocol.Status{}
	for id, answer := range r.result.Answers {
		if status, err := wire.Unmarshal[protocol.Status](answer); err == nil && (status.Order == order || status.App != app && status.App != "") {
			reported[id] = status
		}
	}
	t.begin(reported)
	for _, id := range r.result.Absent {
		delete(present, id)
	}
	for len(r.result.Absent) > 0 && r.ctx.Err() == nil {
		if _, silent := t.statuses(); !slices.ContainsFunc(r.result.Absent, func(id string) bool { return silent[id] }) {
			break
		}
		select {
		case <-t.changes():
		case <-r.ctx.Done():
		}
	}
	return present
}

func (r *rollCall) stop() {
	r.cancel()
	r.asking.Wait()
}
