package client

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/net/mesh"
)

// persist repeats ask for a while as long as no node answers it. The client's only link may
// be to a node that is just stopping, and the mesh then needs a moment to dial another.
func (n *Nodes) persist(ctx context.Context, ask func() error) error {
	err := ask()
	for began := n.clock.Now(); err != nil && !isRefusal(err) && n.clock.Now().Sub(began) < answerLimit; err = ask() {
		if clock.Sleep(ctx, n.clock, retryPause) != nil {
			break
		}
	}
	return err
}

// query makes a request that does no harm if it runs twice. It asks again when a link
// on the way breaks, for a while and unless the fleet says that the node is offline.
func (n *Nodes) query(ctx context.Context, id, method string, payload []byte) ([]byte, error) {
	reply, _, err := n.timedQuery(ctx, id, method, payload)
	return reply, err
}

// timedQuery also tells when it last asked.
func (n *Nodes) timedQuery(ctx context.Context, id, method string, payload []byte) (reply []byte, sent time.Time, err error) {
	for range answerLimit / retryPause {
		sent = n.clock.Now()
		reply, err = n.mesh.Request(ctx, id, method, payload)
		// The pause lets the news of the broken link arrive.
		if !errors.Is(err, mesh.ErrUnreachable) || clock.Sleep(ctx, n.clock, retryPause) != nil || n.knownOffline(id) {
			break
		}
	}
	return reply, sent, err
}

// knownOffline is false while the client has no link, since all nodes seem offline then.
func (n *Nodes) knownOffline(id string) bool {
	return len(n.mesh.Neighbours()) > 0 && !slices.ContainsFunc(n.mesh.Members(), func(m mesh.Member) bool { return m.ID == id && m.Online })
}
