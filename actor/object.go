package actor

import (
	"runtime"
	"strconv"
	"sync"
	"time"
	"weak"
)

// Go's collector frees an object when no reference holds its anchor. A node that
// sends references keeps them as a loan until the receiver's copies have been
// collected in turn, so a reference that is passed on holds the whole chain.

const sweepPeriod = time.Second

// garbage takes notes from the collector, which may touch nothing else of a system.
type garbage struct {
	mu    sync.Mutex
	notes []note
}

// note names a collected object of an actor, or a loan from a peer that is over.
type note struct {
	object string
	actor  *Actor
	lender *peer
	loan   uint64
}

func (g *garbage) add(n note) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.notes = append(g.notes, n)
}

func (g *garbage) take() []note {
	g.mu.Lock()
	defer g.mu.Unlock()
	notes := g.notes
	g.notes = nil
	return notes
}

// Object returns a reference that leads to handler until the version ends or nobody holds it any more.
func (a *Actor) Object(handler Handler) Ref {
	a.system.mu.Lock()
	defer a.system.mu.Unlock()
	return a.newObject(handler)
}

func (a *Actor) newObject(handler Handler) Ref {
	s := a.system
	s.serial++
	ref := Ref{node: s.self.ID, name: objectPrefix + strconv.FormatUint(s.serial, 36), anchor: &anchor{a, handler}}
	s.objects[ref.name] = weak.Make(ref.anchor)
	a.anchors++
	s.follow(ref.anchor, note{object: ref.name})
	return ref
}

// follow has the collector leave n when held is freed.
func (s *System) follow(held *anchor, n note) {
	// The note must not lead back to the anchor, as the actor's own memory may.
	owner, garbage := weak.Make(held.actor), s.garbage
	lender := weak.Make(n.lender)
	n.lender = nil
	runtime.AddCleanup(held, func(n note) {
		n.actor, n.lender = owner.Value(), lender.Value()
		garbage.add(n)
	}, n)
	s.followed++
	s.armSweep()
}

func (s *System) armSweep() {
	if s.sweeping == nil && !s.closed && (s.followed > 0 || len(s.actors) > 1) {
		s.sweeping = s.clock.AfterFunc(sweepPeriod, s.sweep)
	}
}

func (s *System) sweep() {
	s.mu.Lock()
	for _, n := range s.garbage.take() {
		s.followed--
		delete(s.objects, n.object)
		if n.actor != nil {
			n.actor.anchors--
		}
		if n.lender != nil && s.peers[n.lender.ID] == n.lender {
			s.pushReply(n.lender, &reply{loan: n.loan})
		}
	}
	for a := range s.actors {
		if a != s.root && a.deserted() {
			a.retire()
		}
	}
	s.sweeping = nil
	s.armSweep()
	s.unlock()
}

// deserted reports whether nothing can ever give the actor another turn.
func (a *Actor) deserted() bool {
	return a.current == nil && !a.retiring && a.anchors+len(a.listeners)+a.mailbox.count+len(a.timers)+len(a.groups)+len(a.trips) == 0 &&
		len(a.turns) == len(a.idle)
}

// loanOf returns the anchors that a message's receiver needs us to keep.
func loanOf(lists ...[]Ref) (loan []*anchor) {
	for _, refs := range lists {
		for _, ref := range refs {
			if ref.anchor != nil {
				loan = append(loan, ref.anchor)
			}
		}
	}
	return loan
}

// borrow ties the objects that came in item seq from a peer to a loan.
func (s *System) borrow(from *peer, seq uint64, lists ...[]Ref) {
	var loan *anchor
	for _, refs := range lists {
		for i := range refs {
			if ref := &refs[i]; ref.IsObject() {
				if loan == nil {
					loan = new(anchor)
					s.follow(loan, note{lender: from, loan: seq})
				}
				if ref.anchor = loan; ref.node == s.self.ID {
					ref.anchor = s.lookup(ref.name)
				}
			}
		}
	}
}
