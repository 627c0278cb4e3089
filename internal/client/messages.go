package client

import (
	"context"
	"errors"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/wire"
)

// Messages lists what the node with that id holds, has queued, and keeps as dead letters.
func (n *Nodes) Messages(ctx context.Context, id string) ([]protocol.Message, error) {
	messages := []protocol.Message{}
	err := n.mesh.StreamBulk(ctx, id, protocol.MethodMessages, nil, func(item []byte) error {
		batch, err := wire.Unmarshal[[]protocol.Message](item)
		messages = append(messages, batch...)
		return err
	})
	return messages, explainMessagesError(err)
}

// Retry has the node with that id deliver its dead letters again.
func (n *Nodes) Retry(ctx context.Context, id string) (protocol.Retried, error) {
	reply, err := n.mesh.Request(ctx, id, protocol.MethodRetry, nil)
	if err != nil {
		return protocol.Retried{}, explainMessagesError(err)
	}
	return wire.Unmarshal[protocol.Retried](reply)
}

// DropMessages deletes the dead letters of the node with that id, or else its held messages, and returns how many.
func (p *Publisher) DropMessages(ctx context.Context, id string, held bool) (int, error) {
	var reply []byte
	_, signed, err := sign(ctx, p, id, protocol.MethodDrop, func(r protocol.Request) protocol.Drop { return protocol.Drop{Request: r, Held: held} })
	if err == nil {
		reply, err = p.nodes.mesh.Request(ctx, id, protocol.MethodDrop, signed)
	}
	if err != nil {
		return 0, explainMessagesError(err)
	}
	return wire.Unmarshal[int](reply)
}

func explainMessagesError(err error) error {
	switch {
	case errors.Is(err, mesh.ErrUnknownMethod):
		return fault.Inputf("the node's luat-go is too old to list messages or keep dead letters; upgrade it")
	case errors.Is(err, mesh.ErrUnreachable), errors.Is(err, context.DeadlineExceeded):
		return fault.Unreachablef("the node did not answer: %w", err)
	}
	return err
}
