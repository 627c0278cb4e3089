package node

import (
	"cmp"
	"slices"
	"sync"

	"github.com/luat-go/luat-go/internal/net/mesh"
	"github.com/luat-go/luat-go/internal/protocol"
	"github.com/luat-go/luat-go/internal/storage/logbook"
)

// trouble is a kind of fault that the node lives with until it passes.
type trouble int

const (
	troubleFetch trouble = iota
	troubleSave
	troubleMemory
	troubles
)

const (
	maxErrorText        = 4 << 10
	maxUnknownReceivers = 8
)

// board holds what the node says of itself.
type board struct {
	node *Node

	mu          sync.Mutex
	status      protocol.Status
	troubles    [troubles]string
	description mesh.Description
	changed     chan struct{} // closed, and replaced, by each update

	describing sync.Mutex
}

func newBoard(n *Node) *board {
	c := n.config
	return &board{
		node: n, changed: make(chan struct{}),
		status:      protocol.Status{Name: c.Name, Tags: c.Tags, State: protocol.Waiting},
		description: mesh.Description{Name: c.Name, Tags: c.Tags},
	}
}

func (b *board) update(change func(*protocol.Status)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	change(&b.status)
	close(b.changed)
	b.changed = make(chan struct{})
}

// trouble records a fault, or its end if err is nil. Each change is logged once.
func (b *board) trouble(kind trouble, err error) {
	text := ""
	if err != nil {
		text = err.Error()
	}
	b.mu.Lock()
	was := b.troubles[kind]
	b.mu.Unlock()
	if text == was {
		return
	}
	b.update(func(*protocol.Status) { b.troubles[kind] = text })
	if err != nil {
		b.node.log.Warn(text)
	} else if kind == troubleSave {
		b.node.log.Info("checkpoints are being saved again")
	}
}

func (b *board) describe(change func(*mesh.Description)) {
	b.describing.Lock()
	defer b.describing.Unlock()
	b.mu.Lock()
	change(&b.description)
	description := b.description
	b.mu.Unlock()
	b.node.mesh.Describe(description)
}

// read returns the status without its counts, and a channel that closes at the next change.
func (b *board) read() (protocol.Status, <-chan struct{}) {
	b.mu.Lock()
	defer b.mu.Unlock()
	status := b.status
	status.Error = cut(cmp.Or(status.Error, cmp.Or(b.troubles[:]...)))
	status.Reason, status.Traceback, status.Exports = cut(status.Reason), cut(status.Traceback), b.description.Exports
	return status, b.changed
}

func cut(text string) string { return logbook.Truncate(text, maxErrorText) }

func (n *Node) notice(text string) {
	n.log.Warn(text)
	n.board.update(func(s *protocol.Status) { s.Notice = text })
}

// Status describes the node as it is now.
func (n *Node) Status() protocol.Status {
	status, _ := n.Watch()
	return status
}

// Watch is Status, with a channel that closes when anything but a count has changed.
func (n *Node) Watch() (protocol.Status, <-chan struct{}) {
	status, changed := n.board.read()
	status.ID, status.Exports = n.ID(), slices.Clone(status.Exports)
	if r := n.runner.Load(); r != nil {
		counts := r.system.Counts()
		status.Held, status.Queued, status.Dead = counts.Held, counts.Queued, counts.Dead
		status.Errors = int(r.errors.Load())
		if counts.Queued > 0 {
			names := r.system.Unmet()
			status.UnknownReceivers = names[:min(len(names), maxUnknownReceivers)]
		}
	}
	if status.Error == "" && n.mesh.RejectedAsRevoked() {
		status.Error = "other nodes refuse this one, and say that its invite was revoked; `luat-go join` with a new token"
	}
	return status, changed
}
