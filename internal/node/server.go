package node

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/clock"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/net/gather"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/release"
	"github.com/luat-go/luat-go/internal/release/catalog"
	"github.com/luat-go/luat-go/internal/release/transfer"
	"github.com/luat-go/luat-go/internal/wire"
)

const (
	countPeriod = time.Second
	statePart   = 1 << 20
)

var errStopping = errors.New(protocol.Stopping)

// server answers the requests of commands and of other nodes.
type server struct {
	*Node
	blobs      transfer.Server
	challenges challenges
	restoring  sync.RWMutex // a backup holds it for reading
}

func (s *server) methods() map[string]mesh.Method {
	return map[string]mesh.Method{
		protocol.MethodCatalog:   func(context.Context, mesh.Call) ([]byte, error) { return wire.Marshal(s.catalog.Announcement()), nil },
		protocol.MethodStatus:    s.serveStatus,
		protocol.MethodVitals:    s.monitor.serve,
		protocol.MethodBlobs:     s.serveBlobs,
		protocol.MethodSet:       s.serveSet,
		protocol.MethodRecords:   s.signed.serve,
		protocol.MethodRan:       s.serveRan,
		protocol.MethodForget:    s.serveForget,
		protocol.MethodMessages:  s.serveMessages,
		protocol.MethodRetry:     s.serveRetry,
		protocol.MethodDrop:      typed(s.serveDrop),
		protocol.MethodStranded:  s.serveStranded,
		protocol.MethodDiscard:   typed(s.serveDiscard),
		protocol.MethodUpload:    typed(s.serveUpload),
		protocol.MethodOffer:     typed(s.serveOffer),
		protocol.MethodWatch:     typed(s.serveWatch),
		protocol.MethodRollCall:  s.serveRollCall,
		protocol.MethodCall:      typed(s.serveCall),
		protocol.MethodState:     s.serveState,
		protocol.MethodLogs:      typed(s.serveLogs),
		protocol.MethodChallenge: s.challenges.issue,
		protocol.MethodBackup:    typed(s.serveBackup),
		protocol.MethodRestore:   typed(s.serveRestore),
		protocol.MethodEval:      typed(s.serveEval),
	}
}

func (s *server) serveBlobs(_ context.Context, call mesh.Call) ([]byte, error) {
	return s.blobs.Serve(servedBlobs{s.upgrader.binaries}, call.Payload)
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

// serveOffer emits once it has accepted the announcement, and returns once that and its files are on disk.
func (s *server) serveOffer(ctx context.Context, call mesh.Call, announcement catalog.Announcement) ([]byte, error) {
	if s.ctx.Err() != nil {
		return nil, errStopping
	}
	if err := s.gossip.hear(call.From, announcement); err != nil {
		s.log.Warn("refused what a command offered", "error", err)
		return nil, err
	}
	s.fetcher.offeredBy(call.From)
	if err := call.Emit([]byte{1}); err != nil {
		return nil, err
	}
	for _, app := range s.catalog.Apps() {
		r := s.catalog.Release(app)
		if !slices.ContainsFunc(announcement.Releases, func(raw []byte) bool { return bytes.Equal(raw, r.Raw) }) || len(announcement.Revocations) > 0 {
			continue
		}
		// The files are fetched whatever app this node runs, so that the command may leave.
		s.records.addSeeded(app)
		err := s.fetcher.need(app, r.Target).wait(ctx)
		if err != nil && s.ctx.Err() != nil {
			return nil, errStopping
		} else if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		// The checkpoint of a quick swap saves all this anyway.
		if s.Status().App == app {
			s.awaitIdle(ctx, r.Order())
		}
	}
	return nil, cmp.Or(s.records.save(), s.store.Drain())
}

func (s *server) serveRan(_ context.Context, call mesh.Call) ([]byte, error) {
	var ran []release.Target
	if in := s.instance.Load(); in != nil && in.app == string(call.Payload) {
		ran = in.view().Ran()
	}
	return wire.Marshal(ran), nil
}

func (s *server) serveStatus(ctx context.Context, _ mesh.Call) ([]byte, error) {
	s.monitor.refresh(ctx)
	return wire.Marshal(s.Status()), nil
}

// serveWatch reports each idle state at once, and the steps between at a slower pace: most updates have ended by then.
func (s *server) serveWatch(ctx context.Context, call mesh.Call, watch protocol.Watch) ([]byte, error) {
	var last []byte
	for ctx.Err() == nil {
		s.awaitIdle(ctx, watch.Order)
		status, changed := s.Watch()
		if now := wire.Marshal(undated(status)); !bytes.Equal(now, last) {
			if err := call.Emit(wire.Marshal(status)); err != nil {
				return nil, err
			}
			last = now
		}
		waitFor(ctx, s.clock, countPeriod, changed)
	}
	return nil, context.Cause(ctx)
}

func (s *server) serveRollCall(ctx context.Context, call mesh.Call) ([]byte, error) {
	before, _ := s.status.read()
	return gather.Gatherer{Mesh: s.mesh, Clock: s.clock, Method: protocol.MethodRollCall}.Serve(ctx, call, func(question []byte) []byte {
		if coming, err := wire.Unmarshal[protocol.RollCall](question); err == nil && (before.App == coming.App || before.App == "") {
			s.awaitIdleAnd(ctx, func(now protocol.Status) bool { return now.Order != before.Order || now.Hash == coming.Hash })
		}
		return wire.Marshal(s.Status())
	})
}

func (s *server) awaitIdle(ctx context.Context, order crdt.Order) {
	s.awaitIdleAnd(ctx, func(now protocol.Status) bool { return now.Order.Compare(order) >= 0 })
}

// awaitIdleAnd waits for as long as an update usually takes, at most.
func (s *server) awaitIdleAnd(ctx context.Context, holds func(protocol.Status) bool) {
	passed, stop := clock.After(s.clock, s.gossip.usualUpdate())
	defer stop()
	for {
		status, changed := s.status.read()
		if status.State != protocol.Updating && holds(status) {
			return
		}
		select {
		case <-changed:
		case <-passed:
			return
		case <-ctx.Done():
			return
		}
	}
}

// Call sends an unversioned call to an export of this node. ttl, if positive, bounds its wait in a queue.
// The results are plain values, and a failed call gives an *actor.Error.
func (n *Node) Call(ctx context.Context, export, method string, args actor.Values, ttl time.Duration) ([]any, error) {
	in, err := n.awaitInstance(ctx)
	if err != nil {
		return nil, err
	}
	ref, err := in.system.Ref(export, n.ID()).With(actor.Rules{TTL: ttl})
	if err != nil {
		return nil, err
	}
	results, err := in.system.Call(ref, method, args).Wait(ctx)
	if err != nil {
		return nil, err
	}
	return luaval.Plain(results)
}

// Request is [actor.System.Request] for the app that this node runs.
func (n *Node) Request(ctx context.Context, export, method string, payload actor.Payload) (actor.Values, error) {
	if ctx.Err() != nil {
		return actor.Values{}, context.Cause(ctx)
	}
	in, err := n.awaitInstance(ctx)
	if err != nil {
		return actor.Values{}, err
	}
	return in.system.Request(ctx, export, method, payload)
}

// awaitInstance waits out the start of the app, but not its absence.
func (n *Node) awaitInstance(ctx context.Context) (*instance, error) {
	for {
		status, changed := n.status.read()
		if in := n.instance.Load(); in != nil && status.Version != "" {
			return in, nil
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

func (s *server) serveCall(ctx context.Context, _ mesh.Call, call protocol.Call) ([]byte, error) {
	results, err := s.Call(ctx, call.Export, call.Method, actor.Values{Data: call.Args}, call.TTL)
	if failure, ok := errors.AsType[*actor.Error](err); ok {
		return wire.Marshal(protocol.Answer{Error: failure}), nil
	} else if err != nil {
		return nil, err
	}
	first := append(results, nil)[0]
	text, isText := first.(string)
	answer := protocol.Answer{Raw: call.Raw && isText}
	if answer.Raw {
		answer.Result = []byte(text)
	} else {
		// encoding/json would replace the bytes that are not UTF-8, and say nothing.
		answer.Result, err = json.Marshal(first, json.Deterministic(true))
	}
	if err != nil {
		return nil, errors.New("the call ran, but its result has a string that is not UTF-8, which JSON cannot hold; return it as hex or base64, or alone for `call --raw`")
	}
	if len(answer.Result) > mesh.MaxPayload-1024 {
		return nil, errors.New("the call ran, but its result is over 16 MiB as JSON")
	}
	return wire.Marshal(answer), nil
}

func (s *server) serveState(ctx context.Context, call mesh.Call) ([]byte, error) {
	snapshot, err := s.Snapshot(ctx)
	if err == nil && snapshot.State != nil && len(call.Payload) == 0 {
		snapshot.State, err = luaval.InFormat1(snapshot.State)
	}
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

// Snapshot returns a copy of the app's data as it is now. It saves nothing.
func (n *Node) Snapshot(ctx context.Context) (protocol.Snapshot, error) {
	in := n.instance.Load()
	if in == nil {
		return protocol.Snapshot{}, errors.New("this node has no app")
	}
	state, err := in.saver.copyState(ctx, func() {})
	settings := n.settings.current.Load()
	return protocol.Snapshot{
		State: state.Data, Shared: in.shared.Snapshot(), Version: state.Version, Schema: state.Schema, Migrated: state.Migrated,
		Config: settings.Plain, Secrets: slices.Sorted(maps.Keys(settings.Secrets)),
	}, err
}
