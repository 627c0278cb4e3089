package mesh

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"

	"github.com/luat-go/luat-go/internal/wire"
)

const maxServed = 1024

type callKey struct {
	from   string
	number uint64
}

// serving is a request that this end is answering. Its replies are sent under
// Mesh.mu, so that they leave in the order of their numbers.
type serving struct {
	key      callKey
	route    *route
	priority Priority
	cancel   context.CancelCauseFunc
	credit   chan struct{}

	count    uint64 // of items so far
	emitted  uint64 // their cost
	credited uint64
	quiet    int // beats
}

const replyHead = 2*binary.MaxVarintLen64 + 1

// reply keeps body.
func (s *serving) reply(what byte, body []byte) {
	head := append(make([]byte, 0, len(s.route.head)+replyHead), s.route.head...)
	head = binary.AppendUvarint(append(binary.AppendUvarint(head, s.key.number), what), s.count)
	s.route.peer.markUsed()
	if !s.route.peer.link.Send(s.priority, kindReply, head, body) && s.cancel != nil {
		s.cancel(unreachable(s.key.from))
	}
}

func (m *Mesh) hearCaller(kind byte, key callKey, lane Priority, in *wire.Reader, back *route) {
	s, known := m.served[key]
	if !known {
		s = &serving{key: key, route: back, priority: lane}
	}
	switch {
	case kind == kindCall && !known:
		m.serve(s, in.Text(), in.Rest())
	case kind == kindCancel && known:
		s.cancel(context.Canceled)
	case kind == kindCredit:
		s.credited, s.quiet = max(s.credited, min(in.Uint(), s.emitted)), 0
		if probe := len(in.Rest()) > 0; probe && known {
			s.reply(replyAlive, nil)
		} else if probe {
			s.reply(replyLost, nil)
		}
		signal(s.credit)
	}
}

func (m *Mesh) serve(s *serving, name string, payload []byte) {
	method := m.config.Methods[name]
	if method == nil {
		s.reply(replyUnknownMethod, nil)
		return
	}
	if len(m.served) >= maxServed {
		s.reply(replyBusy, nil)
		return
	}
	var ctx context.Context
	ctx, s.cancel = context.WithCancelCause(m.ctx)
	s.credit, m.served[s.key] = make(chan struct{}, 1), s
	m.workers.Go(func() {
		defer s.cancel(nil)
		emit := func(item []byte) error { return m.emit(ctx, s, item) }
		result, err := method(ctx, Call{From: s.key.from, Payload: payload, Emit: emit})
		if err == nil && len(result) > MaxPayload {
			err = tooLarge(len(result))
		}
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.served, s.key)
		switch {
		case ctx.Err() != nil:
			s.reply(replyLost, nil)
		case err != nil:
			s.reply(replyError, fmt.Appendf(nil, "%.65536s", err.Error()))
		default:
			s.reply(replyResult, result)
		}
	})
}

func (m *Mesh) emit(ctx context.Context, s *serving, item []byte) error {
	if len(item) > MaxPayload {
		return tooLarge(len(item))
	}
	item = bytes.Clone(item)
	for ctx.Err() == nil {
		m.mu.Lock()
		room := s.emitted-s.credited < window
		if room {
			s.reply(replyItem, item)
			s.count, s.emitted = s.count+1, s.emitted+uint64(len(item)+itemCost)
		}
		m.mu.Unlock()
		if room {
			break
		}
		select {
		case <-s.credit:
		case <-ctx.Done():
		}
	}
	return context.Cause(ctx)
}

// callSelf lets a node be one of the many that it asks.
func (m *Mesh) callSelf(ctx context.Context, name string, payload []byte, each func([]byte) error) ([]byte, error) {
	method := m.config.Methods[name]
	if method == nil {
		return nil, fmt.Errorf("node %s: %w %q", m.id, ErrUnknownMethod, name)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(m.ctx, func() { cancel(unreachable(m.id)) })()
	result, err := method(ctx, Call{From: m.id, Payload: payload, Emit: func(item []byte) error {
		if each != nil && ctx.Err() == nil {
			if err := each(bytes.Clone(item)); err != nil {
				cancel(err)
			}
		}
		return context.Cause(ctx)
	}})
	switch {
	case ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case err != nil:
		return nil, MethodError(err.Error())
	}
	return result, nil
}
