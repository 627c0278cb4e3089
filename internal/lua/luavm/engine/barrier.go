package engine

import (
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
}

// barrier is the write barrier. A table has no room for a flag, so a bit
// set indexed by its address keeps most writes from reaching the observer.
type barrier struct {
	observer Observer
	filter   []uint32 // the length is a power of two
}

// Observe sets the Machine's observer, or with nil removes it. No table is watched yet.
func (b *barrier) Observe(o Observer) { b.observer, b.filter = o, []uint32{0} }

// WatchAll watches every table.
func (b *barrier) WatchAll() { b.filter = []uint32{1<<32 - 1} }

// WatchNone stops watching, and makes room to Watch that many tables.
func (b *barrier) WatchNone(room int) { b.filter = make([]uint32, 1<<bits.Len(uint(room/2))) }

// Watch has the observer hear of the writes to tb.
func (b *barrier) Watch(tb *lua.LTable) {
	word, bit := b.bit(tb)
	*word |= bit
}

func (b *barrier) bit(tb *lua.LTable) (word *uint32, bit uint32) {
	i := address(tb) / 32 // no table is smaller
	return &b.filter[i/32&uintptr(len(b.filter)-1)], 1 << (i % 32)
}

func (b *barrier) watches(tb *lua.LTable) bool {
	word, bit := b.bit(tb)
	return *word&bit != 0
}

// Bypass announces a write that goes through gopher-lua's methods.
func (b *barrier) Bypass() {
	if b.observer != nil {
		b.observer.Bypassed()
	}
}

func (b *barrier) entering() {
	if b.observer != nil {
		b.observer.Entering()
	}
}

// Set assigns tb[key] without metamethods. The key is neither nil nor NaN.
func (m *Machine) Set(tb *lua.LTable, key, value lua.LValue) {
	if m.watches(tb) {
		m.observer.Assigning(tb, key, value)
	}
	Set(tb, key, value)
}

// SetInt assigns tb[i] without metamethods.
func (m *Machine) SetInt(tb *lua.LTable, i int, value lua.LValue) {
	if m.watches(tb) {
		m.observer.Assigning(tb, m.Number(lua.LNumber(i)), value)
	}
	setInt(tb, i, value)
}

// Shift moves the gap at tb[from] to tb[to]: each item between them moves one place towards from.
func (m *Machine) Shift(tb *lua.LTable, from, to int) {
	if from == to {
		return
	}
	step, t := 1, tableOf(tb)
	if to < from {
		step = -1
	}
	if last := max(from, to); min(from, to) < 1 || last >= MaxArrayIndex || last > len(t.array)+1 {
		for i := from; i != to; i += step {
			m.Poll()
			m.SetInt(tb, i, GetInt(tb, i+step))
		}
		m.SetInt(tb, to, lua.LNil)
		return
	}
	if m.watches(tb) {
		m.observer.Shifting(tb, from, to)
	}
	if max(from, to) > len(t.array) {
		t.array = append(t.array, lua.LNil)
	}
	if from < to {
		copy(t.array[from-1:], t.array[from:to])
	} else {
		copy(t.array[to:from], t.array[to-1:])
	}
	t.array[to-1] = lua.LNil
}

// SetMetatable sets the metatable of v, or of v's type if v has none of its own.
func (m *Machine) SetMetatable(v, mt lua.LValue) {
	switch v := v.(type) {
	case *lua.LTable:
		if m.watches(v) {
			m.observer.SettingMetatable(v, mt)
		}
		v.Metatable = mt
	case *lua.LUserData:
		v.Metatable = mt
	default:
		m.L.SetMetatable(v, mt)
		m.typeMetatables[v.Type()] = mt
	}
}
