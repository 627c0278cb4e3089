package engine

import (
	"cmp"
	"math/bits"

	lua "github.com/yuin/gopher-lua"
)

// Observer hears of the writes to the tables that a Machine watches, and of some to other tables.
type Observer interface {
	// Assigning is called before tb[key] becomes value.
	Assigning(tb *lua.LTable, key, value lua.LValue)
	// Shifting is called before Machine.Shift.
	Shifting(tb *lua.LTable, from, to int)
	// SettingMetatable is called before tb gets a metatable, or LNil.
	SettingMetatable(tb *lua.LTable, mt lua.LValue)
	// Bypassed is called before Go code runs that may write to any table unobserved.
	Bypassed()
	// Entering is called before Lua starts to run, and before it goes on after a wait.
	Entering()
	// Collecting is called before weak tables are cleared. The observer lets go of what it need not keep.
	Collecting()
	// Releasing reports whether a weak table may lose entries unobserved. With insist it must.
	Releasing(tb *lua.LTable, insist bool) bool
}

// barrier is the write barrier. A bit set indexed by a table's address keeps most
// writes from reaching the observer, and a flag in the table keeps most from asking the set.
type barrier struct {
	observer Observer
	filter   []uint32 // the length is a power of two
	guard    int      // the flags of a native table that may be in the filter
}

// Observe sets the Machine's observer, or with nil removes it. No table is watched yet.
func (b *barrier) Observe(o Observer) { b.observer, b.filter, b.guard = o, []uint32{0}, flagWatched }

// Watched is the set of tables that a Machine watches.
type Watched struct {
	filter []uint32
	guard  int
}

// Watched returns that set, for a Machine that takes over the tables.
func (b *barrier) Watched() Watched { return Watched{b.filter, b.guard} }

// WatchSame watches what another Machine did, which has stopped for good.
func (b *barrier) WatchSame(w Watched) { b.filter, b.guard = w.filter, w.guard }

// WatchAll watches every table.
func (b *barrier) WatchAll() { b.filter, b.guard = []uint32{1<<32 - 1}, flagNative }

// WatchNone stops watching, and makes room to Watch that many tables.
func (b *barrier) WatchNone(room int) {
	b.filter, b.guard = make([]uint32, 1<<bits.Len(uint(room/2))), flagWatched
}

// Watch has the observer hear of the writes to tb.
func (b *barrier) Watch(tb *lua.LTable) {
	t := tableOf(tb)
	word, bit := b.bit(t)
	*word |= bit
	if t.native() {
		t.flags |= flagWatched
	}
}

func (b *barrier) bit(t *table) (word *uint32, bit uint32) {
	i := t.address() / 32 // no table is smaller
	return &b.filter[i/32&uintptr(len(b.filter)-1)], 1 << (i % 32)
}

func (b *barrier) watches(t *table) bool {
	word, bit := b.bit(t)
	return *word&bit != 0
}

// bypass announces a write that goes through gopher-lua's methods.
func (b *barrier) bypass() {
	if b.observer != nil {
		b.observer.Bypassed()
	}
}

func (b *barrier) entering() {
	if b.observer != nil {
		b.observer.Entering()
	}
}

// unguarded reports whether t is native, and can be written without telling anyone.
func (b *barrier) unguarded(t *table) bool { return t.flags < 0 && t.flags&b.guard == 0 }

// Set assigns tb[key] without metamethods. The key is neither nil nor NaN.
func (m *Machine) Set(tb *lua.LTable, key, v lua.LValue) {
	m.set(tableOf(tb), valueOf(key), valueOf(v))
}

// SetInt assigns tb[i] without metamethods.
func (m *Machine) SetInt(tb *lua.LTable, i int, v lua.LValue) { m.setInt(tableOf(tb), i, valueOf(v)) }

func (m *Machine) set(t *table, key, v value) {
	m.announce(t, key, v)
	t.set(key, v)
}

func (m *Machine) setInt(t *table, i int, v value) {
	if !m.unguarded(t) {
		m.announce(t, integer(i), v)
	}
	t.setInt(i, v)
}

// announce comes before t[key] becomes v.
func (m *Machine) announce(t *table, key, v value) {
	if !m.unguarded(t) {
		if m.watches(t) {
			m.observer.Assigning(t.public(), m.public(key), m.public(v))
		}
		if m.foreign != nil && !t.native() && (v.isObject() || key.isObject() || key.isNumber() && hidden(lua.LNumber(key.number()))) {
			m.foreign.assigning(t, key)
		}
	}
	if key.n == keyMode.n && (!t.native() || t.flags&flagMeta != 0) {
		m.modeChanged()
	}
}

// Shift moves the gap at tb[from] to tb[to]: each item between them moves one place towards from.
func (m *Machine) Shift(tb *lua.LTable, from, to int) { m.shift(tableOf(tb), from, to) }

func (m *Machine) shift(t *table, from, to int) {
	if p := t.plain(); !t.native() && from <= to {
		// gopher-lua's Remove takes the slice's last item, even if that is nil.
		defer func() {
			if to == len(p.array) && to > 0 && isNil(p.array[to-1]) {
				p.array = p.array[:to-1]
			}
		}()
	}
	if from == to {
		return
	}
	watched, last := m.watches(t), max(from, to)
	// An observer takes shifts of indices only.
	if min(from, to) < 1 || last >= MaxArrayIndex && (watched || !t.native()) || !t.spans(last) {
		step := cmp.Compare(to, from)
		for i := from; i != to; i += step {
			m.Poll()
			m.setInt(t, i, t.getInt(i+step))
		}
		m.setInt(t, to, value{})
		return
	}
	if watched {
		m.observer.Shifting(t.public(), from, to)
	}
	if !t.native() {
		moveGap(t.plain().array, from, to, lua.LNil)
		return
	}
	moveGap(t.itemList(), from, to, value{})
	t.flags &^= flagHinted
	if from > to {
		t.count = max(t.count, uint32(from))
	} else if int(t.count) == to {
		t.count--
	}
}

// spans reports whether the array reaches to index last, which it extends by one if that is enough.
func (t *table) spans(last int) bool {
	if t.native() {
		return last <= int(t.room) || last == int(t.room)+1 && t.growsFor(last)
	}
	p := t.plain()
	if last == len(p.array)+1 {
		p.array = append(p.array, lua.LNil)
	}
	return last <= len(p.array)
}

func moveGap[T any](items []T, from, to int, gap T) {
	if from < to {
		copy(items[from-1:], items[from:to])
	} else {
		copy(items[to:from], items[to-1:])
	}
	items[to-1] = gap
}

// SetMetatable sets the metatable of v, or of v's type if v has none of its own.
func (m *Machine) SetMetatable(v, mt lua.LValue) {
	switch v := v.(type) {
	case *lua.LTable:
		m.setMetatable(tableOf(v), mt)
		return
	case *lua.LUserData:
		v.Metatable = mt
	default:
		m.L.SetMetatable(v, mt)
		meta, _ := mt.(*lua.LTable)
		m.typeMetatables[v.Type()] = tableOf(meta)
	}
	if m.foreign != nil {
		expose(global, valueOf(mt))
	}
}

func (m *Machine) setMetatable(t *table, mt lua.LValue) {
	if !m.unguarded(t) {
		if m.watches(t) {
			m.observer.SettingMetatable(t.public(), mt)
		}
		if m.foreign != nil && !t.native() {
			m.foreign.assigning(t, value{})
			expose(t.plain().exposure(), valueOf(mt))
		}
	}
	t.Metatable = mt
	if meta := t.metatable(); meta != nil {
		if meta.native() {
			meta.flags |= flagMeta
		}
		if !meta.native() || meta.shape.events&hasMode != 0 {
			m.noteWeak(t)
		}
	}
}
