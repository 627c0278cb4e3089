package actor

import (
	"cmp"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/luat-go/luat-go/actor/internal/delivery"
)

// Counts tells how many messages are not where they were meant to go.
type Counts struct {
	Held   int // wait here for a newer version, or in a mirror
	Queued int // wait to reach another node
	Dead   int // are dead letters, or were given up since the start with nobody to tell but the log
	// Letters is how many of the dead are dead letters.
	Letters int
	// Full says that the held messages or the dead letters are at their limit, which makes senders wait.
	Full bool
}

// Counts returns the present counts.
func (s *System) Counts() Counts {
	s.lock.Lock()
	defer s.lock.Unlock()
	held := &s.inbox.versions.held
	counts := Counts{Held: held.count, Dead: s.outcomes.lost + s.dead.count(), Letters: s.dead.count(), Full: held.isFull() || s.dead.kept.isFull()}
	for a := range s.actors {
		counts.Held += len(a.mirrors.held)
	}
	if s.phase == ended {
		counts.Held += s.inbox.waiting.count
	}
	for p := range s.peers.inUse {
		counts.Queued += p.queued()
	}
	return counts
}

// HoldsNewer reports whether a message waits because it is from a newer version than the last that began.
func (s *System) HoldsNewer() bool {
	s.lock.Lock()
	defer s.lock.Unlock()
	versions := &s.inbox.versions
	return versions.held.count > 0 || slices.ContainsFunc(s.inbox.waiting.appendTo(nil), func(e *envelope) bool {
		return e.stage == stageLacking || versions.classify(&e.Message) == hold
	})
}

// Largest names the queue that takes the most memory, and says how much.
func (s *System) Largest() (name string, bytes int) {
	s.lock.Lock()
	defer s.lock.Unlock()
	consider := func(what string, size int) {
		if size > bytes {
			name, bytes = what, size
		}
	}
	consider("the held messages", s.inbox.versions.held.bytes)
	consider("the dead letters", s.dead.kept.bytes+s.dead.spare.bytes)
	consider("the messages that wait to run", s.inbox.waiting.bytes+s.room.local)
	for p := range s.peers.inUse {
		consider("the queue for "+p.Name, p.session.Resident()+p.session.Load(delivery.Replies).Resident)
	}
	return name, bytes
}

// Pending is a message that is held, queued or dead.
type Pending struct {
	Message
	State    string // "held", "queued" or "dead"
	Receiver string // the name of its node
	Reason   string
	// Kind and Died are set for a dead letter.
	Kind Kind
	Died time.Time
}

// Backlog yields the held messages, the queued ones and the dead letters, each oldest first.
// It reads a message that waits on disk when its turn comes, and passes over one that has left meanwhile.
func (s *System) Backlog() iter.Seq[Pending] {
	return func(yield func(Pending) bool) {
		for _, entry := range s.backlog() {
			if entry.paged == nil && !yield(entry.Pending) {
				return
			}
			for _, m := range entry.paged {
				if e, _, err := s.sessions.pager.read(m.id); err == nil {
					if entry.Message = e.Message; !yield(entry.Pending) {
						return
					}
				}
			}
		}
	}
}

// backlogEntry is one message, or a page of them.
type backlogEntry struct {
	Pending
	paged []pagedMessage
}

func (s *System) backlog() (list []backlogEntry) {
	s.lock.Lock()
	defer s.lock.Unlock()
	add := func(e *envelope, state, reason string) *backlogEntry {
		receiver := s.peers.self.Name
		if p := s.peers.byID[e.node]; p != nil {
			receiver = p.Name
		} else if e.node != "" && e.node != s.peers.self.ID {
			receiver = strings.TrimPrefix(e.node, namePrefix)
		}
		list = append(list, backlogEntry{Pending: Pending{Message: e.Message, State: state, Receiver: receiver, Reason: reason}})
		return &list[len(list)-1]
	}
	tooOld := fmt.Sprintf("version %v cannot take it", s.inbox.versions.running)
	for _, e := range byArrival(s.inbox.versions.held.appendTo(nil)) {
		add(e, "held", tooOld)
	}
	if s.phase == ended {
		for _, e := range s.inbox.waiting.appendTo(nil) {
			add(e, "held", "no version runs")
		}
	}
	for a := range s.actors {
		for _, m := range a.mirrors.heldInOrder() {
			add(m.via.env, "held", "a mirror has it")
		}
	}
	for _, p := range slices.SortedFunc(maps.Values(s.peers.byID), func(a, b *peer) int { return cmp.Compare(a.ID, b.ID) }) {
		reason := "its node has yet to confirm it"
		if !s.peers.hasMet(p) {
			reason = "its node is not in the fleet"
		} else if !p.Connected {
			reason = "its node is out of reach"
		}
		for _, it := range p.session.Items(delivery.Messages) {
			if it.Paged > 0 {
				add(&envelope{node: p.ID}, "queued", reason).paged = it.Value.page.messages
			} else {
				add(it.Value.message, "queued", reason)
			}
		}
	}
	for _, e := range s.dead.list() {
		letter := add(e, "dead", e.death.Message)
		letter.Kind, letter.Died = e.death.Kind, time.Unix(e.death.Time, 0)
	}
	return list
}
