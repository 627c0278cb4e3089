package actor

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/nearest"
)

const (
	maxExports    = 1000
	maxNameLength = 200
)

// exportEntry is where a name leads. An object lives as long as a reference holds its entry.
type exportEntry struct {
	name    string
	mailbox *mailbox // nil for another node's object, and for one that has ended
	handler Handler
}

// exportTable holds the names that messages to this node can go to: exports and objects.
type exportTable struct {
	node       string
	named      map[string]*exportEntry
	announced  []string
	onAnnounce func(names []string)

	objects    map[string]object
	lastObject uint64 // starts at random, so that a later run does not reuse a name
	garbage    *garbage
	tracked    int // entries that the collector has yet to report
	onTrack    func()
}

func newExportTable(node string, onAnnounce func([]string), onTrack func()) *exportTable {
	return &exportTable{
		node: node, named: map[string]*exportEntry{}, onAnnounce: onAnnounce,
		objects: map[string]object{}, lastObject: rand.Uint64() >> 1, garbage: new(garbage), onTrack: onTrack,
	}
}

func (t *exportTable) add(name string, entry *exportEntry) error {
	earlier := t.named[name]
	switch {
	case name == "" || len(name) > maxNameLength || strings.HasPrefix(name, objectPrefix):
		return fmt.Errorf("%q cannot name an export; use 1 to %d bytes, and no leading %q", name, maxNameLength, objectPrefix)
	case earlier != nil && earlier.mailbox != entry.mailbox:
		return fmt.Errorf("another actor of this node exports %q; choose another name", name)
	case earlier == nil && len(t.named) >= maxExports:
		return fmt.Errorf("a node has at most %d exports; hand out objects instead", maxExports)
	case earlier == nil:
		entry.mailbox.entries++
	}
	t.named[name] = entry
	return nil
}

func (t *exportTable) names() []string { return slices.Sorted(maps.Keys(t.named)) }

func (t *exportTable) announce() {
	names := t.names()
	if t.announced != nil && slices.Equal(names, t.announced) {
		return
	}
	t.announced = append([]string{}, names...)
	if t.onAnnounce != nil {
		t.onAnnounce(names)
	}
}

func (t *exportTable) lookup(name string) *exportEntry {
	if strings.HasPrefix(name, objectPrefix) {
		return t.objects[name].entry.Value()
	}
	return t.named[name]
}

// lookupFor is lookup for a message, which may hold the entry of its object. That is quicker than a weak pointer.
func (t *exportTable) lookupFor(e *envelope, name string) *exportEntry {
	if e.pinned != nil && e.pinned.mailbox != nil && e.pinned.name == name {
		return e.pinned
	}
	return t.lookup(name)
}

// mailboxOf returns the open mailbox that a message is for, or nil.
func (t *exportTable) mailboxOf(e *envelope) *mailbox {
	if entry := t.lookupFor(e, e.To); entry != nil && !entry.mailbox.closed {
		return entry.mailbox
	}
	return nil
}

func (t *exportTable) whyMissing(name string) string {
	if strings.HasPrefix(name, objectPrefix) {
		return "the object has ended with its version; ask for it again"
	}
	if len(t.named) == 0 {
		return fmt.Sprintf("there is no export %q: this version exports nothing", name)
	}
	return fmt.Sprintf("there is no export %q%s", name, nearest.Hint(name, t.names()))
}

// Export offers handler to the fleet under a name, until cancel or the end of the version.
// Exporting a name again replaces it, unless another actor of this node has it.
func (a *Actor) Export(name string, handler Handler) (cancel func(), err error) {
	a.lock.Lock()
	defer a.lock.Unlock()
	if a.turns.stopped {
		return nil, ErrEnded
	}
	s, entry := a.system, &exportEntry{name, a.mailbox, handler}
	isNew := s.exports.named[name] == nil
	if err := s.exports.add(name, entry); err != nil {
		return nil, err
	}
	if isNew && s.phase == open {
		s.inbox.rerouteHeld(name)
	}
	s.exportsChanged()
	return func() {
		a.lock.Lock()
		defer a.lock.Unlock()
		if s.exports.named[name] == entry {
			delete(s.exports.named, name)
			a.mailbox.entries--
			s.exportsChanged()
		}
	}, nil
}

// exportsChanged tells nobody during a swap, so that a name that both versions export is never seen missing.
func (s *System) exportsChanged() {
	if s.phase == open {
		s.reviewGroups(s.peers.self.ID)
		s.exports.announce()
	}
}
