package mesh

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"

	"github.com/luat-go/luat-go/internal/stack"
	"github.com/luat-go/luat-go/internal/wire"
)

const maxServed = 1024

type callKey struct {
	peer   string // the other end
	number uint64
}

// serving is a request that this end is answering.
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
	if !s.route.peer.sendRouted(s.priority, kindReply, head, body) && s.cancel != nil {
		s.cancel(unreachable(s.key.peer))
	}
}

func (q *requests) handleCaller(from string, kind byte, in *wire.Reader, back *route) {
	key, lane := callKey{from, in.Uint()}, Priority(in.Uint()&1)
	s, known := q.served[key]
	if !known {
		s = &serving{key: key, route: back, priority: lane}
	}
	switch {
	case in.Err() != nil:
	case kind == kindCall && !known:
		q.serve(s, in.Text(), in.Rest())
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

func (q *requests) serve(s *serving, name string, payload []byte) {
	method := q.methods[name]
	if method == nil {
		s.reply(replyUnknownMethod, nil)
		return
	}
	if len(q.served) >= maxServed {
		s.reply(replyBusy, nil)
		return
	}
	var ctx context.Context
	ctx, s.cancel = context.WithCancelCause(q.loop.ctx)
	s.credit, q.served[s.key] = make(chan struct{}, 1), s
	q.loop.workers.Go(func() {
		stack.Reserve()
		defer s.cancel(nil)
		emit := func(item []byte) error { return q.emit(ctx, s, item) }
		result, err := method(ctx, Call{From: s.key.peer, Payload: payload, Emit: emit})
		if err == nil && len(result) > MaxPayload {
			err = tooLarge(len(result))
		}
		q.mu.Lock()
		defer q.mu.Unlock()
		delete(q.served, s.key)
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

func (q *requests) emit(ctx context.Context, s *serving, item []byte) error {
	if len(item) > MaxPayload {
		return tooLarge(len(item))
	}
	item = bytes.Clone(item)
	for ctx.Err() == nil {
		q.mu.Lock()
		room := s.emitted-s.credited < window
		if room {
			s.reply(replyItem, item)
			s.count, s.emitted = s.count+1, s.emitted+uint64(len(item)+itemCost)
		}
		q.mu.Unlock()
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
