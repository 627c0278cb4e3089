package actor

import (
	"slices"
	"sync"
)

// The most that one batch takes. A mailbox may pass its limit by that much.
const batchMessages, batchBytes = 128, 64 << 10

// follower is a one-way message that differs from an earlier envelope only in these.
type follower struct {
	method  string
	payload Payload
}

// batch holds the messages that follow an envelope in its mailbox, and have none of their own yet.
type batch struct {
	first     *envelope
	followers []follower
}

// batcher collects an actor's one-way messages to a local actor that is behind. It has a lock of its own,
// since passing the system's between two cores for each message takes longer than a small handler.
//
// Whoever takes the system's lock closes the batch first. So what held for its first message holds for the rest,
// and nobody can see that a message was late.
type batcher struct {
	mu        sync.Mutex
	first     *envelope // nil while no batch is open; the system's lock guards it too
	to        Ref
	followers []follower
	bytes     int
}

// openBatch lets a's next messages follow e, which is the last in its mailbox.
func (a *Actor) openBatch(e *envelope, to *Ref) {
	b := &a.batcher
	b.mu.Lock()
	defer b.mu.Unlock()
	b.first, b.to, a.lock.batching = e, *to, b
	a.system.inbox.arrivals += batchMessages // the followers take the numbers after e's
}

// add reports whether the open batch has taken a message. Call it without the system's lock.
func (b *batcher) add(to *Ref, method string, payload Payload) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.first == nil || payload == nil || b.to != *to || len(b.followers) == batchMessages || len(method) > maxNameLength {
		return false
	}
	bytes := b.bytes + overhead + len(to.name) + len(method) + payload.Size()
	if bytes > batchBytes {
		return false
	}
	b.followers, b.bytes = append(b.followers, follower{method, payload}), bytes
	return true
}

// closeBatch puts the messages of the open batch, if there is one, in their mailbox.
func (m *monitor) closeBatch() {
	b := m.batching
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if q := b.first.queue; len(b.followers) > 0 {
		q.batches.Push(&batch{b.first, slices.Clone(b.followers)})
		q.count += len(b.followers)
		q.resize(b.bytes)
		clear(b.followers)
	}
	b.first, b.to, b.followers, b.bytes, m.batching = nil, Ref{}, b.followers[:0], 0, nil
}

// leadsBatch reports whether e stands for the oldest batch of q.
func (q *queue) leadsBatch(e *envelope) bool {
	return q.batches.Len() > 0 && q.batches.At(0).first == e
}

// splitBatch gives the first message of the oldest batch a new envelope, and leaves the batch's to the rest.
func (q *queue) splitBatch() *envelope {
	b, split := q.batches.At(0), emptyEnvelope()
	e, next := b.first, &b.followers[0]
	*split = *e
	split.slot = slot{}
	q.ledger.touch(&split.slot, split)
	e.Method, e.payload, e.arrival = next.method, next.payload, e.arrival+1
	*next = follower{}
	if b.followers = b.followers[1:]; len(b.followers) == 0 {
		q.batches.Pop()
	}
	return split
}

// unbatch gives each message in q an envelope. It looks only at those that came since it last did.
func (q *queue) unbatch() {
	if q.batches.Len() == 0 {
		return
	}
	newest := []*envelope{q.line.PopBack()}
	for !q.leadsBatch(newest[len(newest)-1]) {
		newest = append(newest, q.line.PopBack())
	}
	for _, e := range slices.Backward(newest) {
		for q.leadsBatch(e) {
			q.line.Push(q.splitBatch())
		}
		q.line.Push(e)
	}
}
