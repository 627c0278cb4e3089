package node

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	countPeriod = time.Second
	statePart   = 1 << 20
)

var errStopping = errors.New(protocol.Stopping)

func (n *Node) methods() map[string]mesh.Method {
	return map[string]mesh.Method{
		protocol.MethodCatalog:   func(context.Context, mesh.Call) ([]byte, error) { return wire.Marshal(n.catalog.Announcement()), nil },
		protocol.MethodStatus:    func(context.Context, mesh.Call) ([]byte, error) { return wire.Marshal(n.Status()), nil },
		protocol.MethodBlobs:     func(_ context.Context, call mesh.Call) ([]byte, error) { return n.blobs.Serve(n.store, call.Payload) },
		protocol.MethodRan:       n.serveRan,
		protocol.MethodForget:    n.serveForget,
		protocol.MethodOffer:     typed(n.serveOffer),
		protocol.MethodWatch:     typed(n.serveWatch),
		protocol.MethodCall:      typed(n.serveCall),
		protocol.MethodState:     n.serveState,
		protocol.MethodLogs:      typed(n.serveLogs),
		protocol.MethodChallenge: n.challenges.issue,
		protocol.MethodEval:      typed(n.serveEval),
	}
}

func typed[T any](serve func(context.Context, mesh.Call, T) ([]byte, error)) mesh.Method {
	return func(ctx context.Context, call mesh.Call) ([]byte, error) {
		request, err := wire.Unmarshal[T](call.Payload)
		if err != nil {
			return nil, err
		}
		return serve(ctx, call, request)
	}
}

// serveOffer emits once it has accepted the news, and returns once the news and its files are on disk.
func (n *Node) serveOffer(ctx context.Context, call mesh.Call, news catalog.Announcement) ([]byte, error) {
	if n.ctx.Err() != nil {
		return nil, errStopping
	}
	if err := n.hear(call.From, news); err != nil {
		n.log.Warn("refused what a command offered", "error", err)
		return nil, err
	}
	n.supply.offeredBy(call.From)
	if err := call.Emit([]byte{1}); err != nil {
		return nil, err
	}
	for _, app := range n.catalog.Apps() {
		r := n.catalog.Release(app)
		if !slices.ContainsFunc(news.Releases, func(raw []byte) bool { return bytes.Equal(raw, r.Raw) }) || len(news.Revocations) > 0 {
			continue
		}
		d := n.supply.seed(r)
		select {
		case <-d.done:
			if n.ctx.Err() != nil && d.err != nil {
				return nil, errStopping
			}
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
		// The checkpoint of a quick swap saves all this anyway.
		if n.Status().App == app {
			n.awaitRest(ctx, r.Order())
		}
	}
	return nil, n.saveRecords(map[string][]byte{})
}

func (n *Node) serveRan(_ context.Context, call mesh.Call) ([]byte, error) {
	var ran []release.Target
	if r := n.runner.Load(); r != nil && r.app == string(call.Payload) {
		ran = r.view.Load().Ran()
	}
	return wire.Marshal(ran), nil
}

func (n *Node) serveForget(_ context.Context, call mesh.Call) ([]byte, error) {
	if r, name := n.runner.Load(), string(call.Payload); r != nil && slices.Contains(r.system.Unmet(), name) {
		r.system.Forget(name)
		r.saver.wanted.raise()
	}
	return nil, nil
}

// serveWatch reports each resting state at once, and the steps between at a slower pace: most updates have ended by then.
func (n *Node) serveWatch(ctx context.Context, call mesh.Call, watch protocol.Watch) ([]byte, error) {
	var last []byte
	for ctx.Err() == nil {
		n.awaitRest(ctx, watch.Order)
		status, changed := n.Watch()
		if now := wire.Marshal(status); !bytes.Equal(now, last) {
			if err := call.Emit(now); err != nil {
				return nil, err
			}
			last = now
		}
		period, stop := clock.After(n.clock, countPeriod)
		select {
		case <-changed:
		case <-period:
		case <-ctx.Done():
		}
		stop()
	}
	return nil, context.Cause(ctx)
}

func (n *Node) awaitRest(ctx context.Context, order crdt.Order) {
	pace, stop := clock.After(n.clock, n.usualUpdate())
	defer stop()
	for {
		status, changed := n.board.read()
		if status.State != protocol.Updating && status.Order.Compare(order) >= 0 {
			return
		}
		select {
		case <-changed:
		case <-pace:
			return
		case <-ctx.Done():
			return
		}
	}
}

// Call sends an unversioned call to an export of this node. ttl, if positive, bounds its wait in a queue.
// The results are plain values, and a failed call gives an *actor.Error.
func (n *Node) Call(ctx context.Context, export, method string, args actor.Values, ttl time.Duration) ([]any, error) {
	r, err := n.awaitRunner(ctx)
	if err != nil {
		return nil, err
	}
	ref, err := r.system.Ref(export, n.ID()).With(actor.Rules{TTL: ttl})
	if err != nil {
		return nil, err
	}
	results, err := r.system.Call(ref, method, args).Wait(ctx)
	if err != nil {
		return nil, err
	}
	return luaval.Plain(results)
}

// awaitRunner waits out the start of the app, but not its absence.
func (n *Node) awaitRunner(ctx context.Context) (*runner, error) {
	for {
		status, changed := n.board.read()
		if r := n.runner.Load(); r != nil && status.Version != "" {
			return r, nil
		}
		why := cmp.Or(status.Error, status.Reason)
		if n.ctx.Err() != nil {
			why = "the node has stopped"
		}
		if why != "" && status.State != protocol.Updating || n.ctx.Err() != nil {
			return nil, &actor.Error{Kind: actor.NoReceiver, Message: "no app runs: " + why, Node: status.Name}
		}
		select {
		case <-changed:
		case <-n.ctx.Done():
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

func (n *Node) serveCall(ctx context.Context, _ mesh.Call, call protocol.Call) ([]byte, error) {
	results, err := n.Call(ctx, call.Export, call.Method, actor.Values{Data: call.Args}, call.TTL)
	if failure, ok := errors.AsType[*actor.Error](err); ok {
		return wire.Marshal(protocol.Answer{Error: failure}), nil
	} else if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(append(results, nil)[0]); err != nil {
		return nil, err
	}
	if out.Len() > mesh.MaxPayload-1024 {
		return nil, errors.New("the call ran, but its result is over 16 MiB as JSON")
	}
	return wire.Marshal(protocol.Answer{Result: bytes.TrimSpace(out.Bytes())}), nil
}

func (n *Node) serveState(ctx context.Context, call mesh.Call) ([]byte, error) {
	snapshot, err := n.Snapshot(ctx)
	if err != nil {
		return nil, err
	}
	for part := range slices.Chunk(wire.Marshal(snapshot), statePart) {
		if err := call.Emit(part); err != nil {
			return nil, err
		}
	}
	return nil, nil
}
