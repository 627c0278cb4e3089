package actor

import (
	"strings"

	"github.com/luat-go/luat-go/actor/internal/delivery"
	"github.com/luat-go/luat-go/crdt"
)

// Node names a node. The ID is unique, and the name is for people.
type Node struct {
	ID   string `msgpack:"ID"`
	Name string `msgpack:"Name"`
}

// Peer is what is known of a node.
type Peer struct {
	Node
	Version   crdt.Version
	Exports   []string
	Connected bool
}

type peer struct {
	Peer
	session          delivery.Session[payload]
	encoder, decoder codec
	calls            map[uint64]*envelope      // that wait for its reply
	pins             map[uint64][]*exportEntry // the objects that it may still refer to
	inUse            bool
	full             bool   // its queue of messages is
	pausedFor        *queue // the full queue here for which it was asked to pause
	dirty            bool   // transmit has been deferred
	transmit         func()

	slot     slot
	captured position // by the last checkpoint
	unsynced bool     // the session has yet to hear that this is durable
}

func (p *peer) queued() int      { return p.session.Load(delivery.Messages).Count }
func (p *peer) queuedBytes() int { return p.session.Load(delivery.Messages).Bytes }

// placeholderSize is about what a peer costs in memory.
const placeholderSize = 1 << 10

func (p *peer) isPlaceholder() bool { return strings.HasPrefix(p.ID, namePrefix) }

// peerTable holds the other nodes. One that is known only by a name has a placeholder, whose id starts with namePrefix.
type peerTable struct {
	self      Node
	byID      map[string]*peer
	members   map[string]*peer   // those of byID that have been met: through Meet, not only through a frame or a reference
	forgotten map[*peer]struct{} // of byID
	inUse     map[*peer]struct{} // those of byID whose session may hold something. In a large fleet most never do
	ledger    *ledger
	room      *backpressure
	onDrop    func(value payload, confirmed bool)
}

func (t *peerTable) hasMet(p *peer) bool { return t.members[p.ID] != nil }

// get returns a peer whose session is about to be used.
func (t *peerTable) get(id string) *peer {
	p := t.add(id)
	if !p.inUse {
		p.inUse, t.inUse[p] = true, struct{}{}
	}
	return p
}

// add returns the peer, which it makes if that is new.
func (t *peerTable) add(id string) *peer {
	p := t.byID[id]
	if p == nil {
		p = &peer{Peer: Peer{Node: Node{id, strings.TrimPrefix(id, namePrefix)}}, calls: map[uint64]*envelope{}, pins: map[uint64][]*exportEntry{}}
		p.session.Report(&t.room.sessions, t.onDrop)
		t.byID[id] = p
		if p.isPlaceholder() {
			t.room.local += placeholderSize
		}
	}
	return p
}

// dropIfUnused removes a placeholder for which nothing waits, and reports whether it did.
func (t *peerTable) dropIfUnused(p *peer) bool {
	if !p.isPlaceholder() || p.queued() > 0 {
		return false
	}
	delete(t.byID, p.ID)
	delete(t.forgotten, p)
	delete(t.inUse, p)
	t.ledger.free(&p.slot)
	t.room.local -= placeholderSize
	return true
}

// resolve turns an id or a name into an id, preferring a node in reach. A name that nobody has gets namePrefix.
func (t *peerTable) resolve(node string) string {
	if node == t.self.ID || node == t.self.Name {
		return t.self.ID
	}
	if t.byID[node] != nil {
		return node
	}
	if p := t.named(node, nil); p != nil {
		return p.ID
	}
	return namePrefix + node
}

// named returns a peer of that name other than except, preferring one in reach, or nil.
func (t *peerTable) named(name string, except *peer) (best *peer) {
	for _, p := range t.members {
		if p.Name == name && p != except &&
			(best == nil || p.Connected && !best.Connected || p.Connected == best.Connected && p.ID < best.ID) {
			best = p
		}
	}
	return best
}

// nodeOf returns the id to send to. A reference by name is resolved again while its node is out of reach.
func (t *peerTable) nodeOf(ref *Ref) string {
	if ref.alias == "" {
		return ref.node
	}
	if p := t.byID[ref.node]; p == nil || !p.Connected {
		return t.resolve(ref.alias)
	}
	return ref.node
}

// receiverOf returns the peer that an outgoing message is for, or nil if it is for this node.
func (t *peerTable) receiverOf(e *envelope) *peer {
	if name, unknown := strings.CutPrefix(e.node, namePrefix); unknown {
		e.node = t.resolve(name)
	}
	if e.node == t.self.ID || e.node == "" {
		return nil
	}
	return t.get(e.node)
}

// Meet tells the system of another node, or of a change in one. Groups keep a node until Forget.
func (s *System) Meet(info Peer) {
	s.lock.Lock()
	defer s.lock.flushAndUnlock()
	if info.ID != s.peers.self.ID && !s.lock.closed {
		s.sessions.meet(info)
		for p := range s.peers.forgotten {
			if p.Name == info.Name {
				s.handOver(p)
			}
		}
		s.reviewGroups(info.ID)
	}
}

// Info returns what is known of the node with that id or name.
func (s *System) Info(node string) Peer {
	s.lock.Lock()
	defer s.lock.Unlock()
	id := s.peers.resolve(node)
	if id == s.peers.self.ID {
		return Peer{Node: s.peers.self, Version: s.inbox.versions.running, Exports: s.exports.announced, Connected: true}
	}
	if p := s.peers.byID[id]; p != nil && !p.isPlaceholder() {
		return p.Peer
	}
	return Peer{Node: Node{Name: node}}
}
