package actor

import (
	"slices"

	"github.com/luat-go/luat-go/actor/internal/delivery"
)

// Forget drops a node that is gone for good from all groups, and fails the calls and ordinary messages that wait
// for it. Durable ones go to another node of its name, now or when one is met. It also takes a name from Unmet.
func (s *System) Forget(node string) {
	s.lock.Lock()
	defer s.lock.flushAndUnlock()
	for _, p := range s.peers.leaving(node) {
		s.sessions.forget(p)
		s.handOver(p)
		s.reviewGroups(p.ID)
	}
}

// Stranded returns how many durable messages wait for a node that Forget takes, and whether another node would get them.
func (s *System) Stranded(node string) (count int, replaced bool) {
	s.lock.Lock()
	defer s.lock.Unlock()
	for _, p := range s.peers.leaving(node) {
		count += len(s.sessions.durable(p))
		replaced = s.peers.replacement(p) != ""
	}
	return count, replaced
}

// Discard deletes the messages that Stranded counts, and returns how many.
func (s *System) Discard(node string) (count int) {
	s.lock.Lock()
	defer s.lock.flushAndUnlock()
	for _, p := range s.peers.leaving(node) {
		for _, e := range s.sessions.durable(p) {
			s.sessions.remove(e)
			s.outcomes.fail(e, Restarted, "the node %s has been forgotten", p.Name)
			count++
		}
	}
	return count
}

// Unmet returns the names, in order, of the nodes for which messages wait although they are not in the fleet.
func (s *System) Unmet() (names []string) {
	s.lock.Lock()
	defer s.lock.Unlock()
	for p := range s.peers.inUse {
		if p.queued() > 0 && !s.peers.hasMet(p) {
			names = append(names, p.Name)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// handOver sends the durable messages of a forgotten peer to its replacement, if it has one.
func (s *System) handOver(p *peer) {
	heir := s.peers.replacement(p)
	if heir == "" {
		return
	}
	for _, e := range s.sessions.durable(p) {
		next := e.carryOn()
		next.node = heir
		s.sessions.remove(e)
		if !slices.Contains(e.alsoFor, heir) {
			s.outbox.post(next)
		}
	}
}

func (s *sessions) durable(p *peer) (messages []*envelope) {
	for _, it := range s.pager.messages(p) {
		if it.Durable {
			messages = append(messages, it.Value.message)
		}
	}
	return messages
}

// leaving returns the peer with that id, or else those of that name that are not in the fleet.
func (t *peerTable) leaving(node string) (peers []*peer) {
	if p := t.byID[node]; p != nil {
		return []*peer{p}
	}
	for _, p := range t.byID {
		if !t.hasMet(p) && p.Name == node {
			peers = append(peers, p)
		}
	}
	return peers
}

// replacement returns the id of another node of p's name, or "".
func (t *peerTable) replacement(p *peer) string {
	if p.Name == t.self.Name {
		return t.self.ID
	}
	if other := t.named(p.Name, p); other != nil {
		return other.ID
	}
	return ""
}

// namesakes returns the other nodes among members that have the name of this one, if it is out of reach.
func (t *peerTable) namesakes(node string, members []Ref) (ids []string) {
	p := t.byID[node]
	if p == nil || p.Connected {
		return nil
	}
	for _, member := range members {
		other := t.byID[member.node]
		if other != nil && other != p && other.Name == p.Name || member.node == t.self.ID && t.self.Name == p.Name {
			ids = append(ids, member.node)
		}
	}
	return ids
}

// forget keeps the session and its durable messages, so that nothing is lost or runs twice if the node returns after all.
func (s *sessions) forget(p *peer) {
	p.Exports, p.Connected = nil, false
	s.peers.forgotten[p] = struct{}{}
	delete(s.peers.members, p.ID)
	clear(p.pins)
	for _, it := range p.session.Items(delivery.Replies) {
		p.session.Drop(delivery.Replies, it)
	}
	for _, it := range s.pager.messages(p) {
		e, kind := it.Value.message, NoReceiver
		if it.Durable {
			continue
		} else if it.Sent {
			kind = Restarted
		}
		s.remove(e)
		s.outcomes.fail(e, kind, "the node %s has been forgotten", p.Name)
	}
	for _, e := range p.calls {
		s.outcomes.fail(e, Restarted, "the node %s was forgotten before it answered", p.Name)
	}
	s.room.wakeAll()
}
