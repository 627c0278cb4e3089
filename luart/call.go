package luart

import (
	"context"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/client/access"
	"github.com/luat-go/luat-go/internal/fault"
	"github.com/luat-go/luat-go/internal/lua/hostlib/gomodule"
	"github.com/luat-go/luat-go/internal/lua/luaval"
)

// Call calls one of the node's exports, as "export.method", and returns its first result as a T. The arguments
// arrive as the results of [Functions] do, and the result converts as their arguments do. Call waits out a swap.
//
// A call that failed, or that returned nil and a reason, gives an *actor.Error. If the message holds the text of
// an error that Go gave Lua during the call, [errors.Is] and [errors.As] also find that error.
//
// The values of ctx reach the [Functions] that take a context. Once ctx has ended, Call returns its cause
// and the handler does not start. One that has started runs to its end.
func Call[T any](ctx context.Context, node *Node, target string, args ...any) (T, error) {
	var result, zero T
	if _, err := node.call(ctx, target, args, &result); err != nil {
		return zero, err
	}
	return result, nil
}

// Call is the function [Call] without a type: it returns the first result as encoding/json would decode it,
// and takes a nil result for no error, whatever follows it.
func (n *Node) Call(ctx context.Context, target string, args ...any) (any, error) {
	answer, err := n.call(ctx, target, args, nil)
	if err != nil {
		return nil, err
	}
	results, err := luaval.Plain(answer)
	if len(results) == 0 {
		return nil, err
	}
	return results[0], err
}

func (n *Node) call(ctx context.Context, target string, args []any, result any) (actor.Values, error) {
	export, method, err := access.SplitTarget(target)
	if err != nil {
		return actor.Values{}, err
	}
	call, err := gomodule.NewCall(ctx, target, args, result)
	if err != nil {
		return actor.Values{}, fault.Inputf("%s: %w", target, err)
	}
	answer, err := n.inner.Load().Request(call, export, method, call)
	return answer, call.Finish(err)
}
