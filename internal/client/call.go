package client

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/luaapp"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/wire"
)

// Call sends an unversioned call to an export of the node with that id, and returns the first result as JSON.
// A failed call gives an *actor.Error. If ctx has a deadline, the call does not begin after it.
func (n *Nodes) Call(ctx context.Context, id, export, method string, args actor.Values) ([]byte, error) {
	answer, err := n.call(ctx, id, protocol.Call{Export: export, Method: method, Args: args.Data})
	return answer.Result, err
}

// CallRaw is Call, but returns a string as its bytes, and reports whether the result is one.
func (n *Nodes) CallRaw(ctx context.Context, id, export, method string, args actor.Values) (result []byte, isString bool, err error) {
	answer, err := n.call(ctx, id, protocol.Call{Export: export, Method: method, Args: args.Data, Raw: true})
	if !answer.Raw && bytes.HasPrefix(answer.Result, []byte(`"`)) { // from a node of the last release
		var text string
		err = json.Unmarshal(answer.Result, &text)
		return []byte(text), true, err
	}
	return answer.Result, answer.Raw, err
}

func (n *Nodes) call(ctx context.Context, id string, call protocol.Call) (none protocol.Answer, err error) {
	if len(call.Args) > actor.MaxSize {
		return none, fault.Inputf("the arguments have %d bytes, and the limit of a message is 16 MiB", len(call.Args))
	}
	if deadline, ok := ctx.Deadline(); ok {
		call.TTL = max(time.Until(deadline), time.Millisecond)
	}
	reply, err := n.mesh.Request(ctx, id, protocol.MethodCall, wire.Marshal(call))
	switch {
	case errors.Is(err, context.DeadlineExceeded):
		return none, fault.Unreachablef("%s.%s was not answered in time, and may or may not have run", call.Export, call.Method)
	case errors.Is(err, mesh.ErrUnreachable):
		return none, fault.Unreachablef("the node went out of reach, and %s.%s may or may not have run", call.Export, call.Method)
	case err != nil:
		return none, err
	}
	answer, err := wire.Unmarshal[protocol.Answer](reply)
	if err != nil {
		return none, fmt.Errorf("the node's answer: %w", err)
	}
	if answer.Error != nil {
		return none, answer.Error
	}
	return answer, nil
}

const maxCode = 1 << 20

// Eval signs code and runs it in the app of the node with that id.
func (p *Publisher) Eval(ctx context.Context, id, code string) (luaapp.Evaluation, error) {
	if len(code) > maxCode {
		return luaapp.Evaluation{}, fault.Inputf("the code has %d bytes, and the limit is 1 MiB; publish it instead", len(code))
	}
	var reply []byte
	_, signed, err := sign(ctx, p, id, protocol.PurposeEval, func(r protocol.Request) protocol.Eval { return protocol.Eval{Request: r, Code: code} })
	if err == nil {
		reply, err = p.nodes.mesh.Request(ctx, id, protocol.MethodEval, signed)
	}
	if errors.Is(err, mesh.ErrUnreachable) || errors.Is(err, context.DeadlineExceeded) {
		err = fault.Unreachablef("the node did not answer, and the code may or may not have run: %w", err)
	}
	if err != nil {
		return luaapp.Evaluation{}, err
	}
	return wire.Unmarshal[luaapp.Evaluation](reply)
}

// sign asks a node for a challenge, and signs the message that compose makes with it.
func sign[T any](ctx context.Context, p *Publisher, id, purpose string, compose func(protocol.Request) T) (message T, payload []byte, err error) {
	nonce, err := p.nodes.query(ctx, id, protocol.MethodChallenge, nil)
	if err != nil {
		return message, nil, err
	}
	message = compose(protocol.Request{Node: id, Nonce: string(nonce), Author: p.config.Author})
	signed, err := p.config.Membership.Sign(purpose, wire.Marshal(message))
	return message, wire.Marshal(signed), fault.Input(err)
}
