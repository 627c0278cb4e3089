package mesh

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/luat-go/luat-go/internal/wire"
)

// A request keeps the route on which it started, and its replies come back the
// same way, numbered. Neither end has a timeout: each probes a call that is
// quiet, and a broken route bounces the probe.
const (
	window     = 256 << 10 // bytes of a stream that may be unread
	itemCost   = 64        // added to each item's size
	probeBeats = 2
)

// What a reply is.
const (
	replyItem = iota
	replyResult
	replyError
	replyUnknownMethod
	replyBusy
	replyAlive
	replyLost // the node knows of no such call
)

type requests struct {
	lastCall uint64
	calls    map[uint64]*call
	served   map[callKey]*serving
}

func newRequests(first uint64) requests {
	return requests{lastCall: first, calls: map[uint64]*call{}, served: map[callKey]*serving{}}
}

// call is a request that this end made.
type call struct {
	number   uint64
	to       string
	method   string
	route    *route
	priority Priority // of the replies
	arrived  chan struct{}

	// Guarded by Mesh.mu.
	items    [][]byte
	count    uint64 // of items so far
	received uint64 // their cost
	credited uint64
	quiet    int // beats
	done     bool
	result   []byte
	err      error
}

// Request runs a method on a node and returns its result. The error is a
// MethodError, or matches ErrUnreachable, ErrUnknownMethod, ErrBusy or the cause of ctx's end.
func (m *Mesh) Request(ctx context.Context, to, method string, payload []byte) ([]byte, error) {
	return m.request(ctx, to, method, payload, Urgent, nil)
}

// RequestBulk is Request with the reply in the Bulk lane.
func (m *Mesh) RequestBulk(ctx context.Context, to, method string, payload []byte) ([]byte, error) {
	return m.request(ctx, to, method, payload, Bulk, nil)
}

// Stream is Request, but calls each with every item that the method emits, and
// last with its result unless that is empty. An error from each ends the method.
func (m *Mesh) Stream(ctx context.Context, to, method string, payload []byte, each func([]byte) error) error {
	return m.stream(ctx, to, method, payload, Urgent, each)
}

// StreamBulk is Stream with the items in the Bulk lane.
func (m *Mesh) StreamBulk(ctx context.Context, to, method string, payload []byte, each func([]byte) error) error {
	return m.stream(ctx, to, method, payload, Bulk, each)
}

func (m *Mesh) stream(ctx context.Context, to, method string, payload []byte, lane Priority, each func([]byte) error) error {
	result, err := m.request(ctx, to, method, payload, lane, each)
	if err != nil || len(result) == 0 {
		return err
	}
	return each(result)
}

func unreachable(id string) error { return fmt.Errorf("node %s is %w", id, ErrUnreachable) }

func tooLarge(size int) error {
	return fmt.Errorf("%d bytes are over the limit of %d for one frame", size, MaxPayload)
}

func (m *Mesh) request(ctx context.Context, to, method string, payload []byte, lane Priority, each func([]byte) error) ([]byte, error) {
	if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	if to == m.id {
		return m.callSelf(ctx, method, payload, each)
	}
	m.mu.Lock()
	m.lastCall++
	c := &call{number: m.lastCall, to: to, method: method, route: m.routeTo(to), priority: lane, arrived: make(chan struct{}, 1)}
	if c.route == nil || m.closed {
		m.mu.Unlock()
		return nil, unreachable(to)
	}
	m.calls[c.number], c.quiet = c, unsent
	m.mu.Unlock()
	defer m.abandon(c)

	frame := append(wire.AppendBytes(c.frame(len(method)+len(payload)), method), payload...)
	if len(frame) > MaxPayload {
		return nil, tooLarge(len(payload))
	}
	if !c.route.send(kindCall, Urgent, frame) {
		return nil, unreachable(to)
	}
	return m.collect(ctx, c, each)
}

// unsent stands in call.quiet until the call has left, for no probe may overtake it.
const unsent = -1

// frame starts a frame about this call, with room for more.
func (c *call) frame(more int) []byte {
	out := make([]byte, 0, 2*binary.MaxVarintLen64+more)
	return append(binary.AppendUvarint(out, c.number), byte(c.priority))
}

func (m *Mesh) collect(ctx context.Context, c *call, each func([]byte) error) ([]byte, error) {
	var read uint64
	for {
		m.mu.Lock()
		items, done := c.items, c.done
		c.items, c.quiet = nil, max(c.quiet, 0)
		m.mu.Unlock()
		for _, item := range items {
			if each != nil {
				if err := each(item); err != nil {
					return nil, err
				}
			}
			read += uint64(len(item) + itemCost)
			if !done && read-c.credited >= window/4 {
				m.mu.Lock()
				c.credited = read
				m.sendCredit(c, false)
				m.mu.Unlock()
			}
		}
		if done {
			return c.result, c.err
		}
		select {
		case <-c.arrived:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
}

func (m *Mesh) sendCredit(c *call, probe bool) {
	frame := binary.AppendUvarint(c.frame(1), c.credited)
	if probe {
		frame = append(frame, 1)
	}
	if !c.done && !c.route.send(kindCredit, Urgent, frame) {
		m.finish(c, nil, unreachable(c.to))
	}
}

func (m *Mesh) abandon(c *call) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if !c.done {
		c.route.send(kindCancel, Urgent, c.frame(0))
		m.finish(c, nil, context.Canceled)
	}
}

func (m *Mesh) finish(c *call, result []byte, err error) {
	c.done, c.result, c.err = true, result, err
	delete(m.calls, c.number)
	signal(c.arrived)
}

// deliverOwn handles a routed frame of the mesh's own. Malformed ones are
// ignored: the neighbour that passed them on is not to blame.
func (m *Mesh) deliverOwn(from string, kind byte, payload []byte, back *route) {
	in := wire.NewReader(payload)
	m.mu.Lock()
	defer m.mu.Unlock()
	switch kind {
	case kindReply:
		m.hearReply(from, &in, back)
	case kindBounce:
		m.hearBounce(payload)
	case kindCall, kindCredit, kindCancel:
		key, lane := callKey{from, in.Uint()}, Priority(in.Uint()&1)
		if in.Err() == nil && !m.closed {
			m.hearCaller(kind, key, lane, &in, back)
		}
	}
}

func (m *Mesh) hearReply(from string, in *wire.Reader, back *route) {
	number, what, count := in.Uint(), in.Uint(), in.Uint()
	c, body := m.calls[number], in.Rest()
	if c == nil || c.to != from || in.Err() != nil {
		if what == replyAlive {
			back.send(kindCancel, Urgent, (&call{number: number}).frame(0))
		}
		return
	}
	switch {
	case what == replyLost, count != c.count, what == replyItem && c.received-c.credited >= window:
		c.route.send(kindCancel, Urgent, c.frame(0))
		m.finish(c, nil, unreachable(from))
	case what == replyItem:
		c.items, c.count, c.received = append(c.items, body), c.count+1, c.received+uint64(len(body)+itemCost)
		signal(c.arrived)
	case what == replyResult:
		m.finish(c, body, nil)
	case what == replyError:
		m.finish(c, nil, MethodError(body))
	case what == replyUnknownMethod:
		m.finish(c, nil, fmt.Errorf("node %s: %w %q", from, ErrUnknownMethod, c.method))
	case what == replyBusy:
		m.finish(c, nil, fmt.Errorf("node %s: %w", from, ErrBusy))
	}
}

func (m *Mesh) hearBounce(notice []byte) {
	in := wire.NewReader(notice)
	kind, to, number := in.Uint(), in.Text(), in.Uint()
	delete(m.returns, to)
	if kind == kindReply {
		if s := m.served[callKey{to, number}]; s != nil {
			s.cancel(unreachable(to))
		}
	} else if c := m.calls[number]; c != nil && c.to == to && (kind == kindCall || kind == kindCredit) {
		m.finish(c, nil, unreachable(to))
	}
}

// endRequests ends the requests, made and served, whose route is broken.
func (m *Mesh) endRequests(broken func(*route) bool) {
	for _, c := range m.calls {
		if broken(c.route) {
			c.route.send(kindCancel, Urgent, c.frame(0))
			m.finish(c, nil, unreachable(c.to))
		}
	}
	for key, s := range m.served {
		if broken(s.route) {
			s.cancel(errors.Join(context.Canceled, unreachable(key.from)))
		}
	}
}

// probeRequests runs once a beat.
func (m *Mesh) probeRequests() {
	for _, c := range m.calls {
		if c.quiet == unsent {
			continue
		}
		if c.quiet++; c.quiet >= probeBeats {
			c.quiet = 0
			m.sendCredit(c, true)
		}
	}
	for _, s := range m.served {
		if s.quiet++; s.quiet > probeBeats {
			s.quiet = 0
			s.reply(replyAlive, nil)
		}
	}
}

// probeDoubtfulRequests tests at once the routes that the graph no longer shows.
func (m *Mesh) probeDoubtfulRequests() {
	for _, c := range m.calls {
		if c.quiet != unsent && !m.holds(c.route) {
			m.sendCredit(c, true)
		}
	}
}
