package client

import (
	"context"

	"github.com/luat-go/luat-go/internal/clock"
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
