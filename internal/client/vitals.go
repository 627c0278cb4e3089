package client

import (
	"context"
	"errors"
	"math"
	"time"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/vitals"
	"github.com/luat-go/luat-go/internal/wire"
)

// Vitals returns the last hour of the node with that id, oldest first: a sample a minute, and then the latest.
func (n *Nodes) Vitals(ctx context.Context, id string) ([]vitals.Sample, error) {
	reply, err := n.query(ctx, id, protocol.MethodVitals, nil)
	if errors.Is(err, mesh.ErrUnknownMethod) {
		return nil, fault.Inputf("the node's luat-go is too old to keep vitals; upgrade it")
	} else if err != nil {
		return nil, fault.Unreachablef("the node did not answer: %w", err)
	}
	samples, err := wire.Unmarshal[[]vitals.Sample](reply)
	now := n.clock.Now()
	for i := range samples {
		samples[i].At = now.Add(-samples[i].Age)
	}
	return samples, err
}

// Warnings returns what the clocks of all of the fleet's nodes show to be wrong with this machine's.
func (n *Nodes) Warnings(nodes []protocol.Status) []vitals.Warning {
	own, _ := n.check(nodes)
	return own
}

// warn fills in the warnings of all of the fleet's nodes.
func (n *Nodes) warn(nodes []protocol.Status) {
	_, theirs := n.check(nodes)
	for i := range nodes {
		nodes[i].Warnings = theirs[i]
	}
}

func (n *Nodes) check(nodes []protocol.Status) (own []vitals.Warning, theirs [][]vitals.Warning) {
	machines := make([]*vitals.Machine, len(nodes))
	for i, node := range nodes {
		machines[i] = node.Machine
	}
	return vitals.Check(vitals.Machine{Date: n.clock.Now(), ClockSynced: n.clockSynced != nil && n.clockSynced()}, machines)
}

// decodeStatus reads a status that left its node at sent, by this machine's clock.
func decodeStatus(data []byte, sent time.Time) (protocol.Status, error) {
	status, err := wire.Unmarshal[protocol.Status](data)
	if m := status.Machine; m != nil {
		// A Duration would overflow at 292 years. The tenths are rounded as a whole number, which has no negative zero.
		tenths := int64(math.Round(float64(m.Date.UnixMilli()-sent.UnixMilli()) / 100))
		m.ClockOffset = new(float64(tenths) / 10)
	}
	return status, err
}
