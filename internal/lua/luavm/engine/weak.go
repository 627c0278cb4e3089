package engine

import (
	"runtime"
	"strings"
	"sync/atomic"
	"time"
	"weak"

	lua "github.com/yuin/gopher-lua"
)

// A weak table is an ordinary one until a collection. That takes out each entry that has
// an object in a weak place, runs Go's collector, and puts back those whose objects are still alive.

type weakTables struct {
	tables map[weak.Pointer[lua.LTable]]struct{}
	// search is set when a metatable gets its __mode late. Only a search finds the tables that it makes weak.
	search bool

	armed     bool        // cycled will be set after the next cycle of Go's collector
	cycled    atomic.Bool // by another goroutine
	cycles    uint64      // that Go had started by itself, at the last look
	liveBytes uint64      // after the last thorough collection
	thorough  time.Time   // when that was
}

func (t *table) weakness() (keys, values bool) {
	if mt := t.metatable(); mt != nil {
		if mode := mt.get(keyMode); mode.isString() {
			return strings.Contains(mode.text(), "k"), strings.Contains(mode.text(), "v")
		}
	}
	return false, false
}

// noteWeak lists t if it is weak.
func (m *Machine) noteWeak(t *table) {
	if keys, values := t.weakness(); keys || values {
		if m.tables == nil {
			m.tables = map[weak.Pointer[lua.LTable]]struct{}{}
		}
		m.tables[weak.Make(t.public())] = struct{}{}
		m.arm()
	}
}

func (m *Machine) modeChanged() {
	m.search = true
	m.arm()
}

func (m *Machine) arm() {
	if !m.armed {
		m.armed = true
		runtime.AddCleanup(new(*byte), func(machine weak.Pointer[Machine]) {
			if m := machine.Value(); m != nil {
				m.cycled.Store(true)
				m.attention.Store(1)
			}
		}, weak.Make(m))
	}
}

// searchWeak lists the weak tables that can be reached from the globals and the running code.
func (m *Machine) searchWeak() {
	seen := map[value]bool{}
	queue := []value{m.globals.value(), valueOf(m.L.G.Registry)}
	for t := m.current; t != nil; t = t.caller {
		queue = append(queue, valueOf(&t.L))
	}
	add := func(values ...value) bool {
		for _, v := range values {
			if v.isObject() && !seen[v] {
				seen[v], queue = true, append(queue, v)
			}
		}
		return true
	}
	for len(queue) > 0 {
		v := queue[len(queue)-1]
		queue = queue[:len(queue)-1]
		switch {
		case v.isTable():
			m.noteWeak(v.table())
			add(valueOf(v.table().Metatable))
			v.table().each(func(key, v value) bool { return add(key, v) })
		case v.isFunction() && !v.function().IsG && v.function().code != nil:
			add(valueOf(v.function().Env))
			for _, c := range v.function().upvalues() {
				add(*c.v)
			}
		case v.isThread() && ownThread(v.state()) != nil:
			t := ownThread(v.state())
			add(t.stack[:t.used]...)
			for f := t.frame(); f != nil; f = f.parent() {
				add(f.function().value())
			}
		}
	}
}

// weakEntry is an entry while it is out of its table.
type weakEntry struct {
	key, v   weakValue
	position int // of an object that is a key of a plain table, or else -1
}

type emptied struct {
	table   weak.Pointer[lua.LTable]
	entries []weakEntry
}

// takeOut empties the weak places of all tables that the observer releases.
func (m *Machine) takeOut(insist bool) (all []emptied) {
	if m.search {
		m.search = false
		m.searchWeak()
	}
	if len(m.tables) > 0 && m.observer != nil {
		m.observer.Collecting()
	}
	for pointer := range m.tables {
		t := tableOf(pointer.Value())
		if t == nil {
			delete(m.tables, pointer)
		} else if t.hasWeakEntries() && (m.observer == nil || m.observer.Releasing(t.public(), insist)) {
			all = append(all, emptied{pointer, t.takeOut()})
		}
	}
	return all
}

func (t *table) hasWeakEntries() (found bool) {
	keys, values := t.weakness()
	t.each(func(key, v value) bool {
		found = keys && key.isObject() || values && v.isObject()
		return !found
	})
	return found
}

func (t *table) takeOut() (entries []weakEntry) {
	keys, values := t.weakness()
	hold := func(v value, weakly bool) weakValue {
		if weakly && v.isObject() {
			return v.weaken()
		}
		return weakValue{rest: v}
	}
	t.each(func(key, v value) bool {
		if keys && key.isObject() || values && v.isObject() {
			entry := weakEntry{hold(key, keys), hold(v, values), -1}
			t.set(key, value{})
			if p := t.plain(); !t.native() && key.isObject() {
				entry.position = p.k2i[key.public()]
				delete(p.k2i, key.public())
				p.keys[entry.position] = lua.LNil
			}
			entries = append(entries, entry)
		}
		return true
	})
	return entries
}

// putBack returns how many entries have gone.
func putBack(all []emptied) (gone int) {
	for _, e := range all {
		t := tableOf(e.table.Value())
		if t == nil {
			continue
		}
		for _, entry := range e.entries {
			key, v := entry.key.value(), entry.v.value()
			if !key.isNil() && entry.position >= 0 {
				t.plain().keys[entry.position], t.plain().k2i[key.public()] = key.public(), entry.position
			}
			if !key.isNil() && !v.isNil() {
				t.set(key, v)
			} else {
				gone++
			}
		}
	}
	return gone
}
