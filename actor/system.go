package actor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"sync/atomic"
	"time"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/clock"
)

// Config describes a System. Only Node is required. None of the functions may block.
type Config struct {
	Node Node
	// Send carries a frame to another node's Receive, and may lose it. Urgent frames should pass others.
	Send func(to string, frame []byte, urgent bool)
	// Exported is told the names of this node's exports when they change. It must not call the System.
	Exported func(names []string)
	// Unsaved is told that an answer or a durable message waits for a checkpoint. It must not call the System.
	Unsaved func()
	// Saved, if set, holds the checkpoints. Take a new one before frames flow. Messages that cannot leave wait there, and not in memory.
	Saved Records
	// QueueMemory bounds what the mailboxes and the queues for other nodes hold in memory together. The default, and the most, is 96 MiB.
	QueueMemory int
	// Crashed says that the node ran on after the last, at versions up to Reached.
	Crashed bool
	Reached crdt.Version
	// Cloned says that Saved is a copy of another running node's. Its durable messages become dead letters, and the others go.
	Cloned bool
	// TurnLimit is how long a turn may run without a pause before its Engine is interrupted. The default is 10 s.
	TurnLimit time.Duration
	Clock     clock.Clock
	Logger    *slog.Logger

	queueLimit int // smaller in tests
}

// System is the actors of one node, and the messages on their way to or from them.
// Its methods are safe for concurrent use.
type System struct {
	lock      *monitor
	turnLimit time.Duration

	ledger   *ledger
	head     savedHead // as of the last checkpoint
	gate     *gate
	room     *backpressure
	outcomes *outcomes
	dead     *deadLetters
	exports  *exportTable
	peers    *peerTable
	sessions *sessions
	inbox    *inbox
	outbox   *outbox
	stalls   stallWatch

	phase     phase
	root      *Actor
	actors    map[*Actor]struct{}
	drained   chan struct{} // closed when a pause finds no handler left
	opened    chan struct{} // closed, and replaced, by each Resume
	stopSweep func() bool
}

// New makes a system with no actors. Messages wait until Begin and Resume.
func New(config Config) (*System, error) {
	lock, self, limit := newMonitor(clock.OrSystem(config.Clock)), config.Node, cmp.Or(config.queueLimit, 64<<20)
	s := &System{
		lock: lock, turnLimit: cmp.Or(config.TurnLimit, 10*time.Second),
		actors: map[*Actor]struct{}{}, opened: make(chan struct{}),
		ledger: newLedger(config.Unsaved),
		room:   &backpressure{lock: lock, limit: limit, memory: min(cmp.Or(config.QueueMemory, math.MaxInt), limit*3/2)},
	}
	s.peers = &peerTable{
		self: self, byID: map[string]*peer{}, members: map[string]*peer{}, forgotten: map[*peer]struct{}{}, inUse: map[*peer]struct{}{}, ledger: s.ledger, room: s.room,
	}
	s.stalls = stallWatch{lock: lock, period: min(10*time.Millisecond, s.turnLimit/checksPerLimit)}
	s.gate = &gate{ledger: s.ledger}
	s.exports = newExportTable(self.ID, config.Exported, s.armSweep)
	log := cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	s.dead = &deadLetters{ledger: s.ledger, log: log, now: lock.clock.Now, kept: queue{room: s.room}, spare: queue{room: s.room}}
	s.outcomes = &outcomes{lock: lock, node: self.Name, ledger: s.ledger, gate: s.gate, room: s.room, dead: s.dead, log: log}
	s.inbox = newInbox(&s.phase, s.exports, s.outcomes, s.ledger, s.room)
	s.sessions = &sessions{
		lock: lock, peers: s.peers, exports: s.exports, outcomes: s.outcomes, ledger: s.ledger, room: s.room,
		send: config.Send, inbox: s.inbox, ticking: map[*peer]struct{}{}, lastCall: rand.Uint64() >> 1,
	}
	s.sessions.pager = &pager{sessions: s.sessions, records: config.Saved, began: lock.clock.Now(), unpaged: map[*peer]struct{}{}}
	s.peers.onDrop = s.sessions.dropped
	s.outcomes.reply, s.outcomes.hold = s.sessions.pushReply, s.inbox.holdIfNewer
	s.outbox = &outbox{phase: &s.phase, peers: s.peers, sessions: s.sessions, inbox: s.inbox, outcomes: s.outcomes, room: s.room}

	lock.Lock()
	r := restorer{
		self: self, crashed: config.Crashed, cloned: config.Cloned, reached: config.Reached,
		ledger: s.ledger, sessions: s.sessions, inbox: s.inbox, outbox: s.outbox, outcomes: s.outcomes,
	}
	err := r.restore(config.Saved)
	lock.Unlock()
	if err != nil {
		_ = s.Close() // it has no actors that could be stuck
		return nil, fmt.Errorf("the saved messages: %w", err)
	}
	return s, nil
}

// Close ends all actors, sends what it can at once, and takes no more frames.
// A checkpoint taken afterwards loses nothing.
func (s *System) Close() error {
	err := s.End()
	s.lock.Lock()
	s.gate.fail(errors.New("the node stopped first"))
	s.sessions.acknowledgeAll()
	s.lock.flush()
	if !s.lock.closed {
		s.lock.closed = true
		close(s.lock.wake)
		close(s.opened)
		stopTimer(&s.stopSweep)
		stopTimer(&s.stalls.stop)
		s.inbox.close()
		s.sessions.close()
	}
	s.lock.Unlock()

	done := make(chan struct{})
	go func() { s.lock.workers.Wait(); close(done) }()
	if !s.lock.waitFor(done, stopWait) {
		return errStuck
	}
	return err
}

// Call sends an unversioned call from outside any actor. It passes no mirror on its way out.
func (s *System) Call(to Ref, method string, args Values) *Future {
	s.lock.Lock()
	defer s.lock.flushAndUnlock()
	to.rules.Unversioned = true
	e := newEnvelope(&to, method, args, &Future{lock: s.lock})
	s.stamp(e, &to)
	e.outside = true
	s.postFromOutside(e)
	return e.future
}

func (s *System) postFromOutside(e *envelope) {
	if s.lock.closed {
		s.outcomes.fail(e, Expired, "the node has stopped")
	} else {
		s.outbox.postOrFail(e, false)
	}
}

// stamp completes a message with what needs the lock.
func (s *System) stamp(e *envelope, to *Ref) {
	e.node, e.Version, e.From = s.peers.nodeOf(to), s.inbox.versions.running, s.peers.self
	e.startTTL(s.lock.clock)
}

// Do runs fn as a handler of the root actor, and waits for it. Like a message, it waits out
// a swap. It returns once what fn changed is saved, or else an *Error of the kind Unsaved.
// It returns ErrEnded if fn was cut short or the system closed. Call it from outside the actors.
func (s *System) Do(ctx context.Context, fn func()) error {
	for {
		s.lock.Lock()
		if s.lock.closed {
			s.lock.Unlock()
			return ErrEnded
		}
		var handle *Timer
		var began atomic.Bool
		next, result := s.opened, ErrEnded
		if s.phase == open {
			next = make(chan struct{})
			handle = &Timer{turns: s.root.turns, effects: new(effects)}
			handle.ended = func(ran bool) {
				switch {
				case !ran:
					close(next)
				case s.gate.holds(handle.effects):
					s.gate.hold(func(cause error) {
						result = nil
						if cause != nil {
							result = s.outcomes.unsaved("the handler", cause)
						}
						close(next)
					})
				default:
					result = nil
					close(next)
				}
			}
			s.root.turns.post(job{kind: handlerTurn, run: func() { began.Store(true); fn() }, handle: handle})
		}
		s.lock.Unlock()
		select {
		case <-next:
		case <-ctx.Done():
			if handle != nil {
				handle.Cancel()
			}
			return context.Cause(ctx)
		}
		if began.Load() {
			return result
		}
	}
}
