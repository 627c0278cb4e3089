package actor

import (
	"cmp"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/actor/internal/delivery"
	"github.com/luat-go/luat-go/crdt"
)

// Peer is what is known of a node.
type Peer struct {
	Node
	Version   crdt.Version
	Exports   []string
	Connected bool
}

type peer struct {
	Peer
	met       bool // through Meet, not only through a frame or a reference
	session   delivery.Session[*envelope]
	calls     map[uint64]*envelope
	loans     map[uint64][]*anchor
	pressed   bool   // a sender waits for room in the session
	stalledOn *queue // the full queue here for which the peer was asked to pause
	dirty     bool

	// What the last message said, since the next mostly says the same.
	lastTo, lastMethod string
	versionText        string
	versionSeen        crdt.Version
}

func (s *System) peer(id string) *peer {
	p := s.peers[id]
	if p == nil {
		p = &peer{Peer: Peer{Node: Node{id, strings.TrimPrefix(id, namePrefix)}}}
		s.peers[id] = p
	}
	return p
}

// resolve turns an id or a name into an id, preferring a node in reach. A name that nobody has gets namePrefix.
func (s *System) resolve(node string) string {
	if node == s.self.ID || node == s.self.Name {
		return s.self.ID
	}
	if s.peers[node] != nil {
		return node
	}
	var best *peer
	for _, p := range s.peers {
		if p.met && p.Name == node &&
			(best == nil || p.Connected && !best.Connected || p.Connected == best.Connected && p.ID < best.ID) {
			best = p
		}
	}
	if best == nil {
		return namePrefix + node
	}
	return best.ID
}

// peerOf returns the peer that an outgoing message is for, or nil if it is for this node.
func (s *System) peerOf(e *envelope) *peer {
	if name, unknown := strings.CutPrefix(e.to.node, namePrefix); unknown {
		e.to.node = s.resolve(name)
	}
	if e.to.node == s.self.ID || e.to.node == "" {
		return nil
	}
	return s.peer(e.to.node)
}

// Meet tells the system of another node, or of a change in one. Groups keep a node until Forget.
func (s *System) Meet(news Peer) {
	s.mu.Lock()
	defer s.unlock()
	if news.ID == s.self.ID || s.closed {
		return
	}
	p := s.peer(news.ID)
	was := p.Connected
	p.Peer, p.met = news, true
	for _, alias := range []string{namePrefix + news.Name, namePrefix + news.ID} {
		s.adopt(p, s.peers[alias])
	}
	if news.Connected && !was {
		p.session.Reconnect(len(p.calls) > 0)
		s.markDirty(p)
	} else if was && !news.Connected {
		s.relieve()
	}
	s.reviewGroups(p.ID)
}

// adopt gives p the messages that waited for a node of its name.
func (s *System) adopt(p, placeholder *peer) {
	if placeholder == nil {
		return
	}
	delete(s.peers, placeholder.ID)
	delete(s.busy, placeholder)
	for _, item := range placeholder.session.Items(delivery.Messages) {
		item.Value.to.node = p.ID
		s.pushMessage(p, item.Value)
	}
}

// Unmet returns the names, in order, for which messages wait although no node has had them.
func (s *System) Unmet() (names []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, p := range s.peers {
		if queued, _ := p.session.Load(delivery.Messages); queued > 0 && strings.HasPrefix(id, namePrefix) {
			names = append(names, p.Name)
		}
	}
	slices.Sort(names)
	return names
}

// Forget drops a node that is gone for good from all groups, and fails what waits for it. It also takes a name from Unmet.
func (s *System) Forget(id string) {
	s.mu.Lock()
	defer s.unlock()
	p := cmp.Or(s.peers[id], s.peers[namePrefix+id])
	if p == nil {
		return
	}
	// The session stays, so that nothing runs twice if the node returns after all.
	p.Exports, p.Connected, p.met, p.loans = nil, false, false, nil
	for _, item := range p.session.Items(delivery.Replies) {
		p.session.Drop(delivery.Replies, item)
	}
	for _, item := range p.session.Items(delivery.Messages) {
		e, kind := item.Value, NoReceiver
		if item.Sent {
			kind = Restarted
		}
		p.session.Drop(delivery.Messages, item)
		s.answer(e, Values{}, s.fail(kind, "the node %s has been forgotten", p.Name))
	}
	for _, e := range p.calls {
		s.answer(e, Values{}, s.fail(Restarted, "the node %s was forgotten before it answered", p.Name))
	}
	s.activity++
	s.checkRoom(p)
	s.reviewGroups(id)
}

// Info returns what is known of the node with that id or name.
func (s *System) Info(node string) Peer {
	s.mu.Lock()
	defer s.mu.Unlock()
	id := s.resolve(node)
	if id == s.self.ID {
		return Peer{Node: s.self, Version: s.version, Exports: s.announced, Connected: true}
	}
	if p := s.peers[id]; p != nil && !strings.HasPrefix(id, namePrefix) {
		return p.Peer
	}
	return Peer{Node: Node{Name: node}}
}
