package client

import (
	"context"
	"errors"

	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/wire"
)

const maxCode = 1 << 20

// Eval signs code and runs it in the app of the node with that id.
func (c *Client) Eval(ctx context.Context, id, code string) (luaapp.Evaluation, error) {
	if len(code) > maxCode {
		return luaapp.Evaluation{}, fault.Inputf("the code has %d bytes, and the limit is 1 MiB; publish it instead", len(code))
	}
	reply, err := c.mesh.Request(ctx, id, protocol.MethodChallenge, nil)
	if err == nil {
		eval := protocol.Eval{Node: id, Nonce: string(reply), Author: c.config.Author, Code: code}
		signed, refused := c.config.Membership.Sign(protocol.PurposeEval, wire.Marshal(eval))
		if refused != nil {
			return luaapp.Evaluation{}, fault.Input(refused)
		}
		reply, err = c.mesh.Request(ctx, id, protocol.MethodEval, wire.Marshal(signed))
	}
	if errors.Is(err, mesh.ErrUnreachable) || errors.Is(err, context.DeadlineExceeded) {
		err = fault.Unreachablef("the node did not answer, and the code may or may not have run: %w", err)
	}
	if err != nil {
		return luaapp.Evaluation{}, err
	}
	return wire.Unmarshal[luaapp.Evaluation](reply)
}
