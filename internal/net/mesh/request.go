package mesh

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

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

// requests holds the requests that are under way, made and served. Its own
// lock guards them, and their frames are sent under it, so that they leave in order.
type requests struct {
	loop     *loop // only for its goroutines
	methods  map[string]Method
	lastCall atomic.Uint64

	mu     sync.Mutex
	closed bool
	calls  map[uint64]*call
	served map[callKey]*serving
}

func newRequests(loop *loop, methods map[string]Method) *requests {
	q := &requests{loop: loop, methods: methods, calls: map[uint64]*call{}, served: map[callKey]*serving{}}
	q.lastCall.Store(loop.random.Uint64() >> 8) // so that replies to an earlier run match no call
	return q
}

// call is a request that this end made.
type call struct {
	number   uint64
	to       string
	method   string
	route    *route
	priority Priority // of the replies
	arrived  chan struct{}

	// Guarded by requests.mu.
	items    [][]byte
	count    uint64 // of items so far
	received uint64 // their cost
	credited uint64
	quiet    int // beats
	done     bool
	result   []byte
	err      error
}

// Request runs a method on another node and returns its result. The error is a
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
	c := &call{to: to, method: method, route: m.router.routeTo(to), priority: lane, arrived: make(chan struct{}, 1)}
	if err := m.requests.start(c, payload); err != nil {
		return nil, err
	}
	return m.requests.collect(ctx, c, each)
}

func (q *requests) start(c *call, payload []byte) error {
	c.number = q.lastCall.Add(1)
	frame := append(wire.AppendBytes(c.frame(len(c.method)+len(payload)), c.method), payload...)
	if len(frame) > MaxPayload {
		return tooLarge(len(payload))
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if c.route == nil || q.closed || !c.route.send(kindCall, Urgent, frame) {
		return unreachable(c.to)
	}
	q.calls[c.number] = c
	return nil
}

// frame starts a frame about this call, with room for more.
func (c *call) frame(more int) []byte {
	out := make([]byte, 0, 2*binary.MaxVarintLen64+more)
	return append(binary.AppendUvarint(out, c.number), byte(c.priority))
}

func (q *requests) collect(ctx context.Context, c *call, each func([]byte) error) ([]byte, error) {
	defer func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		q.cancel(c, context.Canceled)
	}()
	var read uint64
	for {
		q.mu.Lock()
		items, done := c.items, c.done
		c.items = nil
		q.mu.Unlock()
		for _, item := range items {
			if each != nil {
				if err := each(item); err != nil {
					return nil, err
				}
			}
			read += uint64(len(item) + itemCost)
			if !done && read-c.credited >= window/4 {
				q.mu.Lock()
				c.credited = read
				q.sendCredit(c, false)
				q.mu.Unlock()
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

func (q *requests) sendCredit(c *call, probe bool) {
	frame := binary.AppendUvarint(c.frame(1), c.credited)
	if probe {
		frame = append(frame, 1)
	}
	if !c.done && !c.route.send(kindCredit, Urgent, frame) {
		q.finish(c, nil, unreachable(c.to))
	}
}

// cancel ends a call at both ends, unless it is done.
func (q *requests) cancel(c *call, cause error) {
	if !c.done {
		c.route.send(kindCancel, Urgent, c.frame(0))
		q.finish(c, nil, cause)
	}
}

func (q *requests) finish(c *call, result []byte, err error) {
	c.done, c.result, c.err = true, result, err
	delete(q.calls, c.number)
	signal(c.arrived)
}

// handle takes a frame of a request. It ignores a malformed one, since the neighbour may only have passed it on.
func (q *requests) handle(from string, kind byte, payload []byte, back *route) {
	in := wire.NewReader(payload)
	q.mu.Lock()
	defer q.mu.Unlock()
	if kind == kindReply {
		q.handleReply(from, &in, back)
	} else if !q.closed {
		q.handleCaller(from, kind, &in, back)
	}
}

func (q *requests) handleReply(from string, in *wire.Reader, back *route) {
	number, what, count := in.Uint(), in.Uint(), in.Uint()
	c, body := q.calls[number], in.Rest()
	if c == nil || c.to != from || in.Err() != nil {
		if what == replyAlive {
			back.send(kindCancel, Urgent, (&call{number: number}).frame(0))
		}
		return
	}
	switch {
	case what == replyLost, count != c.count, what == replyItem && c.received-c.credited >= window:
		q.cancel(c, unreachable(from))
	case what == replyItem:
		c.items, c.count, c.received = append(c.items, body), c.count+1, c.received+uint64(len(body)+itemCost)
		signal(c.arrived)
	case what == replyResult:
		q.finish(c, body, nil)
	case what == replyError:
		q.finish(c, nil, MethodError(body))
	case what == replyUnknownMethod:
		q.finish(c, nil, fmt.Errorf("node %s: %w %q", from, ErrUnknownMethod, c.method))
	case what == replyBusy:
		q.finish(c, nil, fmt.Errorf("node %s: %w", from, ErrBusy))
	}
}

// handleBounce ends the request whose frame could not reach the other end.
func (q *requests) handleBounce(kind uint64, key callKey) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if s := q.served[key]; s != nil && kind == kindReply {
		s.cancel(unreachable(key.peer))
	} else if c := q.calls[key.number]; c != nil && c.to == key.peer && (kind == kindCall || kind == kindCredit) {
		q.finish(c, nil, unreachable(key.peer))
	}
}

// end ends the requests, made and served, whose route is broken.
func (q *requests) end(broken func(*route) bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, c := range q.calls {
		if broken(c.route) {
			q.cancel(c, unreachable(c.to))
		}
	}
	for key, s := range q.served {
		if broken(s.route) {
			s.cancel(errors.Join(context.Canceled, unreachable(key.peer)))
		}
	}
}

func (q *requests) close() {
	q.mu.Lock()
	q.closed = true
	q.mu.Unlock()
	q.end(func(*route) bool { return true })
}

// beat probes the requests that have been quiet.
func (q *requests) beat() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, c := range q.calls {
		c.quiet++
		if c.quiet%probeBeats == 0 {
			q.sendCredit(c, true)
		}
	}
	for _, s := range q.served {
		s.quiet++
		if s.quiet%(probeBeats+1) == 0 {
			s.reply(replyAlive, nil)
		}
	}
}

// probe tests at once the calls whose route seems broken.
func (q *requests) probe(broken func(*route) bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, c := range q.calls {
		if broken(c.route) {
			q.sendCredit(c, true)
		}
	}
}
