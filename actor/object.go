package actor

import (
	"runtime"
	"strconv"
	"sync"
	"time"
	"weak"
)

// Go's collector frees an object when no reference holds its entry. A node that
// sends references pins them until the receiver's copies have been collected in
// turn, so a reference that is passed on holds the whole chain.

const sweepPeriod = time.Second

type object struct {
	entry   weak.Pointer[exportEntry]
	mailbox *mailbox
}

// freed names what the collector has freed: an object, or the last copy of the references that a peer has pinned.
type freed struct {
	object, peer string
	pin          uint64
}

// garbage takes the collector's reports. The runtime holds on to it, so it must lead to nothing else of a system.
type garbage struct {
	mu    sync.Mutex
	freed []freed
}

func (g *garbage) add(f freed) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.freed = append(g.freed, f)
}

func (g *garbage) take() []freed {
	g.mu.Lock()
	defer g.mu.Unlock()
	taken := g.freed
	g.freed = nil
	return taken
}

// Object returns a reference that leads to handler until the version ends or nobody holds it any more.
func (a *Actor) Object(handler Handler) Ref {
	a.lock.Lock()
	defer a.lock.Unlock()
	return a.system.exports.addObject(a.mailbox, handler)
}

func (t *exportTable) addObject(m *mailbox, handler Handler) Ref {
	t.lastObject++
	name := objectPrefix + strconv.FormatUint(t.lastObject, 36)
	ref := Ref{node: t.node, name: name, entry: &exportEntry{name, m, handler}}
	t.objects[ref.name] = object{weak.Make(ref.entry), m}
	m.entries++
	t.track(ref.entry, freed{object: ref.name})
	return ref
}

// importRefs gives the references to objects that came from a peer one entry, whose collection unpins them there.
func (t *exportTable) importRefs(peer string, pin uint64, lists ...[]Ref) {
	var shared *exportEntry
	for _, refs := range lists {
		for i, ref := range refs {
			if !ref.IsObject() {
				continue
			}
			if shared == nil {
				shared = new(exportEntry)
				t.track(shared, freed{peer: peer, pin: pin})
			}
			refs[i].entry = shared
			if ref.node == t.node {
				refs[i].entry = t.lookup(ref.name)
			}
		}
	}
}

func (t *exportTable) track(entry *exportEntry, report freed) {
	runtime.AddCleanup(entry, t.garbage.add, report)
	t.tracked++
	t.onTrack()
}

// sweep forgets the objects that were freed, and tells the peers that can unpin references.
func (t *exportTable) sweep(tell func(peer string, r reply)) {
	for _, f := range t.garbage.take() {
		t.tracked--
		if f.peer != "" {
			tell(f.peer, reply{unpin: f.pin})
		} else if o, ok := t.objects[f.object]; ok {
			o.mailbox.entries--
			delete(t.objects, f.object)
		}
	}
}

// endObjects empties their entries: another node may pin one for ever, which would keep a whole version in memory.
func (t *exportTable) endObjects() {
	for _, o := range t.objects {
		if entry := o.entry.Value(); entry != nil {
			*entry = exportEntry{}
		}
	}
	clear(t.objects)
}

// armSweep keeps a sweep due while there are objects or children that may become garbage.
func (s *System) armSweep() {
	if s.stopSweep != nil || s.lock.closed || s.exports.tracked == 0 && len(s.actors) <= 1 {
		return
	}
	s.stopSweep = s.lock.after(sweepPeriod, func() {
		s.exports.sweep(s.sessions.pushReply)
		for a := range s.actors {
			if a != s.root && a.unreachable() {
				a.mailbox.closed = true
				s.lock.workers.Go(a.endChild)
			}
		}
		s.stopSweep = nil
		s.armSweep()
	})
}

// Hold keeps a child that no reference leads to from ending, for whoever will give it turns from outside. Any goroutine may call release, and more than once.
func (a *Actor) Hold() (release func()) {
	count := func(n int) {
		a.lock.Lock()
		defer a.lock.Unlock()
		a.holds += n
	}
	count(1)
	return sync.OnceFunc(func() { count(-1) })
}

// unreachable reports whether nothing can ever give the actor another turn.
func (a *Actor) unreachable() bool {
	idle := a.turns.current == nil && !a.turns.hasTurns()
	return idle && !a.mailbox.closed && a.holds+a.mailbox.entries+a.mailbox.count+len(a.turns.sources)+len(a.mirrors.held) == 0
}
