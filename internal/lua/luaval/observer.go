package luaval

import (
	"bytes"
	"math"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// observer is a Tracker as the write barrier sees it.
type observer Tracker

// Entering implements engine.Observer. A table that one turn has put in the state must be watched in the next.
func (o *observer) Entering() {
	if !o.blind {
		o.graph.settle(o.log.now)
	}
}

// Bypassed implements engine.Observer.
func (o *observer) Bypassed() {
	o.changes++
	if !o.blind {
		o.blind = true
		o.graph.takeFingerprints()
		o.graph.machine.WatchAll()
	}
}

// renaming is called before t becomes a class, or gets a new name. Most modules that load late change nothing that is saved.
func (o *observer) renaming(t *lua.LTable) {
	g := &o.graph
	if o.blind || g.classes.lookUp(t) != nil || g.tables[t] != nil || g.entering[t] != 0 || g.metatables[t] != 0 || g.mayWrap(t) {
		o.Bypassed()
	}
}

// mayWrap reports whether t may be the __index of a metatable in the state.
func (g *graph) mayWrap(t *lua.LTable) bool {
	const searched = 256
	if len(g.metatables) > searched {
		return g.strings[identityOf(unknownClass)] != nil
	}
	for mt := range g.metatables {
		if luavm.Field(mt, indexField) == t {
			return true
		}
	}
	return false
}

// Collecting implements engine.Observer.
func (o *observer) Collecting() {
	if !o.blind {
		o.graph.settle(o.log.now)
	}
}

// Releasing implements engine.Observer. The graph keeps alive all that a weak table of
// the state holds, so the Tracker lets go of everything, and its next update is whole.
func (o *observer) Releasing(t *lua.LTable, insist bool) bool {
	if o.graph.tables[t] == nil {
		return true
	}
	if insist {
		o.log.discard()
		o.log.slots, o.log.unsavedIn = map[slot]write{}, o.log.now
		empty := newGraph(o.graph.machine, o.graph.root, o.graph.classes)
		empty.main, empty.former = o.graph.main, o.graph.former
		o.graph, o.journal, o.blind = empty, journal{}, true
		o.graph.machine.WatchAll()
		o.changes++
	}
	return insist
}

// node is called before each write. It returns nil for a table whose writes are not logged.
func (o *observer) node(t *lua.LTable) *node {
	if o.blind {
		o.changes++
		return nil
	}
	n := o.graph.tables[t]
	if n != nil {
		n.fingerprint = 0
	}
	return n
}

// Assigning implements engine.Observer.
func (o *observer) Assigning(t *lua.LTable, key, value lua.LValue) {
	classes := o.graph.classes
	if o.graph.metatables[t] > 0 && classes.mayRename(t, key, value) {
		o.Bypassed() // it changes each table that has this metatable
	}
	n := o.node(t)
	if n == nil {
		return
	}
	_, old := classes.savedEntry(key, luavm.Get(t, key))
	key, value = classes.savedEntry(key, value)
	o.graph.replace(t, n, key, old, value)
	if !sameWhenSaved(old, value) {
		o.changes++
		o.log.set(&o.graph, t, n, key, old, value)
	} else if o.log.isUnsaved(n, key) {
		o.changes++
	}
}

// Shifting implements engine.Observer.
func (o *observer) Shifting(t *lua.LTable, from, to int) {
	if n := o.node(t); n != nil {
		o.changes++
		o.log.shift(t, n, from, to)
	}
}

// SettingMetatable implements engine.Observer.
func (o *observer) SettingMetatable(t *lua.LTable, metatable lua.LValue) {
	if o.adopting {
		return
	}
	n := o.node(t)
	if n == nil {
		return
	}
	o.graph.countMetatable(t, metatable, 1)
	o.graph.countMetatable(t, t.Metatable, -1)
	classes, had := o.graph.classes, t.Metatable != lua.LNil
	if had != (metatable != lua.LNil) || classes.nameOf(metatable) != classes.nameOf(t.Metatable) {
		o.changes++
		o.log.rewrite(t, n)
	} else if had && o.log.isUnsaved(n, lua.LNil) {
		o.changes++
	}
}

func sameWhenSaved(a, b lua.LValue) bool {
	switch x := a.(type) {
	case lua.LNumber:
		y, ok := b.(lua.LNumber)
		return ok && math.Float64bits(float64(x)) == math.Float64bits(float64(y))
	case *lua.LUserData:
		if y, ok := b.(*lua.LUserData); ok && x != y {
			nameX, xIsClass := x.Value.(className)
			nameY, yIsClass := y.Value.(className)
			if xIsClass || yIsClass {
				return nameX == nameY
			}
			var first, second writer
			first.userdata(x)
			second.userdata(y)
			return bytes.Equal(first.out, second.out)
		}
	}
	return a == b
}
