package actor

import (
	"cmp"
	"log/slog"
	"math/rand/v2"
	"sync"
	"time"
	"weak"

	"github.com/luat-go/luat-go/actor/internal/delivery"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/clock"
)

// Node names a node. The ID is unique, and the name is for people.
type Node struct {
	ID   string `msgpack:"ID"`
	Name string `msgpack:"Name"`
}

// Clock tells the time and runs f on its own goroutine after d.
type Clock interface {
	Now() time.Time
	AfterFunc(d time.Duration, f func()) (stop func() bool)
}

// Config describes a System. Only Node is required. None of the functions may block.
type Config struct {
	Node Node
	// Send carries a frame to another node's Receive, and may lose it. Urgent frames should pass others.
	Send func(to string, frame []byte, urgent bool)
	// Exported is told the names of this node's exports when they change. It must not call the System.
	Exported func(names []string)
	// Unsaved is told that a durable message waits for a checkpoint. It must not call the System.
	Unsaved func()
	// Saved is the Data of the latest checkpoint, if any. Take a new one before frames flow.
	Saved []byte
	// Crashed says that the node ran on after that checkpoint, at versions up to Reached.
	Crashed bool
	Reached crdt.Version
	// QueueLimit bounds each mailbox, the held messages and each peer's queue. The default is 64 MiB.
	QueueLimit int
	// TurnLimit is how long a turn may run without a pause before its Engine is interrupted. The default is 10 s.
	TurnLimit time.Duration
	Clock     Clock
	Logger    *slog.Logger
}

// System is the actors of one node, and the messages on their way to or from them.
// Its methods are safe for concurrent use.
type System struct {
	config  Config
	self    Node
	clock   clock.Clock
	log     *slog.Logger
	limit   int
	workers sync.WaitGroup

	// One lock covers all actors' queues, so that a checkpoint sees each message in one place.
	mu       sync.Mutex
	phase    phase
	closed   bool
	version  crdt.Version
	root     *Actor
	actors   map[*Actor]struct{}
	handlers int           // handler turns begun and not ended
	drained  chan struct{} // closed when a pause finds no handler left
	opened   chan struct{} // closed, and replaced, by each Resume
	cutShort Kind          // what the callers of handlers that a pause ends are told
	activity uint64
	dead     int

	exports   map[string]*anchor
	announced []string
	objects   map[string]weak.Pointer[anchor]
	garbage   *garbage
	followed  int // anchors of which the collector will tell
	sweeping  func() bool

	arrivalsAtBegin uint64
	arrivals        uint64
	waiting, held   queue // until Resume; until a higher major
	staged          []*envelope
	stagedBytes     int
	detours         int // messages in the root's hands that may belong to a child
	translator      func(*Message) error
	expect          func(crdt.Version) error
	ranges          rangeCache
	blocked         []*turn // senders that wait for room
	later           []*turn // those of them to wake, once no baton is changing hands

	checkpoints uint64      // how many have been captured
	consumed    []*envelope // the durable messages that have run since the last

	life     delivery.Incarnation
	serial   uint64
	peers    map[string]*peer
	busy     map[*peer]struct{} // peers that need ticks
	dirty    []*peer            // peers that may have frames to send
	flushing bool
	pump     chan struct{}
	ticking  func() bool

	batch       []*delivery.Item[*envelope] // buffers of the goroutine that flushes
	scratch     []byte
	versionText string
	versionSent crdt.Version
}

// New makes a system with no actors. Messages wait until Begin and Resume.
func New(config Config) (*System, error) {
	config.TurnLimit = cmp.Or(config.TurnLimit, 10*time.Second)
	s := &System{
		config: config, self: config.Node, clock: clock.OrSystem(config.Clock),
		log:   cmp.Or(config.Logger, slog.New(slog.DiscardHandler)),
		limit: cmp.Or(config.QueueLimit, 64<<20),

		actors: map[*Actor]struct{}{}, exports: map[string]*anchor{},
		objects: map[string]weak.Pointer[anchor]{}, garbage: new(garbage),
		peers: map[string]*peer{}, busy: map[*peer]struct{}{}, pump: make(chan struct{}, 1),
		opened: make(chan struct{}),
		life:   delivery.Incarnation{Birth: rand.Uint64() | 1}, serial: rand.Uint64() >> 1,
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if err := s.restore(); err != nil {
		return nil, err
	}
	s.workers.Go(s.runPump)
	return s, nil
}

// Close ends all actors, sends what it can at once, and takes no more frames.
// A checkpoint taken afterwards loses nothing.
func (s *System) Close() error {
	err := s.End()
	s.mu.Lock()
	for p := range s.busy {
		p.session.Tick(false)
		s.markDirty(p)
	}
	s.flush()
	if !s.closed {
		s.closed = true
		close(s.pump)
		close(s.opened)
		s.stopTimers()
	}
	s.mu.Unlock()

	done := make(chan struct{})
	go func() { s.workers.Wait(); close(done) }()
	if !s.waitFor(done, stopWait) {
		return ErrStuck
	}
	return err
}

func (s *System) stopTimers() {
	for _, stop := range []func() bool{s.ticking, s.sweeping} {
		if stop != nil {
			stop()
		}
	}
	gone := s.fail(Restarted, "the node has stopped")
	for _, e := range s.incoming() {
		if e.endExpiry(); e.future != nil && e.outside {
			s.unqueue(e)
			e.future.settle(Values{}, s.fail(Expired, "the node stopped before %s ran", e))
		}
	}
	for _, p := range s.peers {
		for _, item := range p.session.Items(delivery.Messages) {
			item.Value.endExpiry()
		}
		for _, e := range p.calls {
			e.future.settle(Values{}, gone)
		}
	}
}

func (s *System) waitFor(done <-chan struct{}, limit time.Duration) bool {
	select {
	case <-done:
		return true
	default:
	}
	passed, stop := clock.After(s.clock, limit)
	defer stop()
	select {
	case <-done:
		return true
	case <-passed:
		return false
	}
}

// Counts tells how many messages are not where they were meant to go.
type Counts struct {
	Held   int // wait here for a higher version, or in a mirror
	Queued int // wait to reach another node
	Dead   int // were given up, with nobody to tell but the log
}

// Counts returns the present counts.
func (s *System) Counts() Counts {
	s.mu.Lock()
	defer s.mu.Unlock()
	counts := Counts{Held: s.held.count, Dead: s.dead}
	for a := range s.actors {
		counts.Held += a.mirrored.count
	}
	for _, p := range s.peers {
		queued, _ := p.session.Load(delivery.Messages)
		counts.Queued += queued
	}
	return counts
}
