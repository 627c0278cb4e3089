package replica

import (
	"maps"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/luat-go/luat-go/crdt"
)

// The kinds of object. One name used as two kinds is two objects.
const (
	Counter = "counter"
	Set     = "set" // a map whose values are empty
	Map     = "map"
)

// Object names a counter, a set or a map. One that was never written is empty.
type Object struct{ Kind, Name string }

// id is the object's name in the store.
func (o Object) id() string { return o.Kind + ":" + o.Name }

func isCounter(id string) bool { return strings.HasPrefix(id, Counter+":") }

// Change says that the visible value of an object changed.
type Change struct {
	Object
	// Keys are the elements or keys concerned, in order; nil for a counter.
	Keys []string
}

// changedKeys are by object id.
type changedKeys map[string][]string

func (c changedKeys) report(changed func(Change)) {
	for _, id := range slices.Sorted(maps.Keys(c)) {
		kind, name, _ := strings.Cut(id, ":")
		slices.Sort(c[id])
		changed(Change{Object{kind, name}, slices.Compact(c[id])})
	}
}

// table makes every change to the store, and tells the journal, the gossip and the watchers of it.
type table struct {
	store   crdt.Store
	writer  crdt.Replica
	journal *journal
	wrote   func(touched crdt.Spans)

	changes, writes atomic.Uint64
	visible         changedKeys // since the lock was taken
}

// entry is what a key holds. Writing the zero value deletes.
type entry struct {
	value  string
	exists bool
	// isDefault marks a draft's write to a key that had no value.
	isDefault bool
	seen      crdt.Spans // the dots that the write replaces, if they are under its key
}

// put writes even a value that is there already, because that write must beat a concurrent delete.
func (t *table) put(slot crdt.Slot, next entry) {
	switch {
	case next.exists && next.isDefault:
		t.noteLocal(slot.Object, t.store.PutDefault(t.writer, slot, next.value))
	case next.exists:
		t.noteLocal(slot.Object, t.store.AsOf(next.seen).Put(t.writer, slot, next.value))
	default:
		t.noteLocal(slot.Object, t.store.AsOf(next.seen).Delete(slot))
	}
}

func (t *table) clear(id string, seen crdt.Spans) { t.noteLocal(id, t.store.AsOf(seen).Clear(id)) }

func (t *table) add(counter string, amount float64) error {
	touched, err := t.store.Add(t.writer, counter, amount)
	if len(touched) > 0 {
		t.noteLocal(counter, touched)
	}
	return err
}

// merge applies a remote delta, and returns the dots that were news.
func (t *table) merge(delta crdt.Delta) crdt.Spans {
	sums := map[string]float64{}
	for _, e := range delta.Live {
		if _, noted := sums[e.Object]; !noted && isCounter(e.Object) {
			sums[e.Object] = t.store.Sum(e.Object)
		}
	}
	news := t.store.Merge(delta)
	for counter, old := range sums {
		if t.store.Sum(counter) == old {
			delete(t.visible, counter) // only its shares have changed
		}
	}
	t.note(news)
	return news
}

func (t *table) note(touched crdt.Spans) {
	if len(touched) > 0 {
		t.changes.Add(1)
		t.journal.dots.Add(touched...)
	}
}

func (t *table) noteLocal(id string, touched crdt.Spans) {
	t.note(touched)
	t.wrote(touched)
	if _, unsaved := t.journal.objects[id]; unsaved {
		t.writes.Add(1)
	}
}

func (t *table) noteVisible(slot crdt.Slot) {
	if t.visible == nil {
		t.visible = changedKeys{}
	}
	if isCounter(slot.Object) {
		t.visible[slot.Object] = nil
	} else {
		t.visible[slot.Object] = append(t.visible[slot.Object], slot.Key)
	}
	t.journal.objects[slot.Object] = t.journal.updates + 1
}
