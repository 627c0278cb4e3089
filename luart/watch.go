package luart

import (
	"context"
	"sync"

	"github.com/luat-go/luat-go/internal/protocol"
)

// watchBuffer lets a watch end with its node, though nobody has read the last changes yet.
const watchBuffer = 64

// change is one link of a list that grows at its end. Each watch holds its own
// place in it, so a slow one misses nothing, and what all have passed is collected.
type change struct {
	status protocol.Status
	next   *change
	linked chan struct{} // closed once next is set
}

// changes is the end of that list.
type changes struct {
	mu   sync.Mutex
	last *change
}

func newChanges() *changes { return &changes{last: &change{linked: make(chan struct{})}} }

func (c *changes) latest() *change {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.last
}

// add appends a status, unless it differs from the last only in its counts.
func (c *changes) add(status protocol.Status) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if watched(status) == watched(c.last.status) {
		return
	}
	c.last.next = &change{status: status, linked: make(chan struct{})}
	close(c.last.linked)
	c.last = c.last.next
}

func watched(s protocol.Status) any {
	return [...]any{s.App, s.State, s.Version, s.Hash, s.Stage, s.Pending, s.Reason, s.Error, s.Notice, s.Probation}
}

// Watch sends the node's status as it is now, and then each change of it, in order: the stages of an update, a
// failure, a return to an earlier release. A change of the counts alone is none. A slow reader misses nothing, and does
// not hold the node up. The channel closes when ctx ends, or after the offline status of a node that has stopped.
func (n *Node) Watch(ctx context.Context) <-chan NodeStatus {
	out, at := make(chan NodeStatus, watchBuffer), n.changes.latest()
	send := func(status NodeStatus) bool {
		select {
		case out <- status:
			return true
		case <-ctx.Done():
			return false
		}
	}
	select {
	case <-n.done:
		out <- n.Status()
		close(out)
		return out
	default:
	}
	go func() {
		defer close(out)
		for ctx.Err() == nil && send(n.describe(at.status)) {
			select {
			case <-at.linked:
			case <-ctx.Done():
				return
			case <-n.done:
				if at == n.changes.latest() {
					send(n.Status())
					return
				}
			}
			at = at.next
		}
	}()
	return out
}

// describe completes a status that the node had at some moment.
func (n *Node) describe(was protocol.Status) NodeStatus {
	inner := n.inner.Load()
	return ownStatus(inner, inner.Complete(was))
}
