package node

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/trust"
	"github.com/luat-go/luat-go/internal/wire"
)

const messageBatch = 256 << 10 // bytes

func (s *server) serveMessages(_ context.Context, call mesh.Call) ([]byte, error) {
	in := s.instance.Load()
	if in == nil {
		return nil, nil
	}
	var batch []protocol.Message
	size := 0
	for pending := range in.system.Backlog() {
		message := describeMessage(pending)
		message.Reason = s.settings.secrets.Hide(message.Reason)
		batch, size = append(batch, message), size+len(message.Args)+len(message.Reason)+200
		if size < messageBatch {
			continue
		}
		if err := call.Emit(wire.Marshal(batch)); err != nil {
			return nil, err
		}
		batch, size = nil, 0
	}
	return wire.Marshal(batch), nil
}

func describeMessage(p actor.Pending) protocol.Message {
	message := protocol.Message{
		State: p.State, Export: p.To, Method: p.Method, From: p.From.Name, To: p.Receiver, Version: p.Version.String(),
		Durable: p.Rules.Durable, Size: len(p.Args.Data), Reason: p.Reason, Kind: string(p.Kind), Time: p.Died,
	}
	if message.Size > protocol.MaxListedArgs {
		return message
	}
	if args, err := luaval.Plain(p.Args); err == nil {
		message.Args, _ = json.Marshal(args) // plain values always can be
	}
	return message
}

func (s *server) serveRetry(ctx context.Context, _ mesh.Call) ([]byte, error) {
	var result protocol.Retried
	err := s.changeMessages(ctx, func(system *actor.System) {
		result.Retried, result.Failed = system.Retry()
		s.log.Info("retried the dead letters", "count", result.Retried, "failed", result.Failed)
	})
	return wire.Marshal(result), err
}

func (s *server) serveDrop(ctx context.Context, _ mesh.Call, signed trust.Signed) ([]byte, error) {
	drop, grant, err := authorize[protocol.Drop](s, protocol.MethodDrop, signed)
	if err != nil {
		return nil, err
	}
	var count int
	err = s.changeMessages(ctx, func(system *actor.System) {
		what, remove := "dead letters", system.DropDead
		if drop.Held {
			what, remove = "held messages", system.DropHeld
		}
		count = remove()
		s.log.Warn("dropped the "+what, "count", count, "publisher", grant.Name, "from", drop.Author)
	})
	return wire.Marshal(count), err
}

func (s *server) serveStranded(_ context.Context, call mesh.Call) ([]byte, error) {
	var stranded protocol.Stranded
	if in := s.instance.Load(); in != nil {
		stranded.Count, stranded.Replaced = in.system.Stranded(string(call.Payload))
	}
	return wire.Marshal(stranded), nil
}

func (s *server) serveDiscard(ctx context.Context, _ mesh.Call, signed trust.Signed) ([]byte, error) {
	discard, grant, err := authorize[protocol.Discard](s, protocol.MethodDiscard, signed)
	if err != nil {
		return nil, err
	}
	return nil, s.changeMessages(ctx, func(system *actor.System) {
		count := system.Discard(discard.Receiver)
		s.log.Warn("discarded durable messages", "count", count, "for", discard.Receiver, "publisher", grant.Name, "from", discard.Author)
	})
}

func (s *server) serveForget(_ context.Context, call mesh.Call) ([]byte, error) {
	if in, name := s.instance.Load(), string(call.Payload); in != nil && slices.Contains(in.system.Unmet(), name) {
		in.system.Forget(name)
		in.saver.wanted.raise()
	}
	return nil, nil
}

// changeMessages returns once what change did is saved. A node without an app has no messages to change.
func (s *server) changeMessages(ctx context.Context, change func(*actor.System)) error {
	in := s.instance.Load()
	if in == nil {
		return nil
	}
	change(in.system)
	if err := in.saver.save(ctx); err != nil {
		return fmt.Errorf("it is done but not yet saved, so a crash would undo it: %w", err)
	}
	return nil
}
