package engine

import (
	"reflect"
	"runtime"
	"slices"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// A foreign function is Go code from outside this module, which uses gopher-lua's
// table methods. Each table that it can reach is therefore exposed: made plain for good, since
// the function may keep it, with all that it holds then or later. Nor do those methods pass the write barrier.
//
// They look for a whole key below lua.MaxArrayIndex only in the slice, so a key that a plain table hashes,
// from MaxArrayIndex on, is hidden from them. Moving it there can take a gigabyte, so that is done
// only for tables that were handed over, and only when a foreign function is about to run.

// exposure is how a foreign function can reach a table.
type exposure int

const (
	private exposure = iota
	global           // from the globals, the registry or the metatable of a type
	given            // from an argument or a result, or it may have made the table
)

// exposureKey is the entry of plain.k2i that holds a table's exposure. It is no key of the table.
var exposureKey lua.LValue = new(lua.LUserData)

type foreigners struct {
	byCode map[uintptr]bool
	hiding map[*plain]struct{} // given tables that may have hidden keys
}

// AllowForeign makes the Machine look for calls of foreign functions.
func (m *Machine) AllowForeign() {
	if m.foreign != nil {
		return
	}
	m.foreign = &foreigners{byCode: map[uintptr]bool{}, hiding: map[*plain]struct{}{}}
	m.L.G.Global = m.globals.public()
	expose(global, m.globals.value(), valueOf(m.L.G.Registry))
	for _, mt := range m.typeMetatables {
		if mt != nil {
			expose(global, mt.value())
		}
	}
}

func (t *plain) exposure() exposure { return exposure(t.k2i[exposureKey]) }

func leadsOn(v lua.LValue) bool {
	kind := v.Type()
	return kind == lua.LTTable || kind == lua.LTUserData || kind == lua.LTFunction
}

// exposeNew exposes what is about to be stored in t.
func (t *plain) exposeNew(key, v lua.LValue) {
	expose(t.exposure(), valueOf(key), valueOf(v))
}

// expose raises the exposure of all tables that the values lead to.
func expose(level exposure, values ...value) {
	var queue []*table
	reach := func(tb *lua.LTable) {
		t := tableOf(tb)
		if t == nil || !t.native() && t.plain().exposure() >= level {
			return
		}
		t.makePlain(level)
		queue = append(queue, t)
	}
	add := func(v value) {
		switch {
		case v.isTable():
			reach(v.table().public())
		case v.isUserdata():
			mt, _ := v.userdata().Metatable.(*lua.LTable)
			reach(mt)
		case v.isFunction() && v.function().Env != nil && tableOf(v.function().Env).native():
			reach(v.function().Env)
		}
	}
	for _, v := range values {
		add(v)
	}
	for len(queue) > 0 {
		t := queue[len(queue)-1]
		queue = queue[:len(queue)-1]
		reach(t.metatable().public())
		t.each(func(key, v value) bool {
			add(key)
			add(v)
			return true
		})
		if level == given {
			t.plain().unhide()
		}
	}
}

// makePlain converts t in place. A deleted key keeps its place, since a traversal may be at it.
func (t *table) makePlain(level exposure) {
	if t.native() {
		converted := plain{Metatable: t.Metatable}
		t.copyTo(&converted)
		clear(t.fieldList())
		clear(t.itemList())
		t.fields, t.items, t.room = nil, nil, 0
		*t.plain() = converted
	}
	p := t.plain()
	if p.k2i == nil {
		p.k2i, p.keys = map[lua.LValue]int{}, []lua.LValue{}
	}
	p.k2i[exposureKey] = int(level)
}

func (t *table) copyTo(p *plain) {
	var numbers boxes
	for at, v := range t.itemList() {
		if !v.isNil() {
			p.setElement(at+1, numbers.public(v))
		}
	}
	if t.shape.private {
		s := &t.shape.dictionary().sparse
		for i, v := s.from(0); !v.isNil(); i, v = s.from(i + 1) {
			p.setElement(int(i), numbers.public(v))
		}
	}
	p.k2i, p.keys = make(map[lua.LValue]int, len(t.shape.keys)+1), make([]lua.LValue, 0, len(t.shape.keys))
	for slot, v := range t.fieldList() {
		key := t.shape.keys[slot].placeholder()
		p.k2i[key], p.keys = slot, append(p.keys, key)
		if !v.isNil() {
			p.set(key, numbers.public(v))
		}
	}
}

func hidden(n lua.LNumber) bool {
	return n >= MaxArrayIndex && n < lua.LNumber(lua.MaxArrayIndex) && n == lua.LNumber(int(n))
}

// unhide moves the hidden keys into the slice.
func (t *plain) unhide() {
	// Growing it in steps would take several times the memory.
	size := len(t.array)
	for key := range t.dict {
		if n, _ := key.(lua.LNumber); hidden(n) {
			size = max(size, int(n))
		}
	}
	t.array = slices.Grow(t.array, size-len(t.array))
	for key, v := range t.dict {
		if n, _ := key.(lua.LNumber); hidden(n) {
			if t.longSlot(n) == nil {
				t.public().RawSetInt(int(n), v)
			}
			delete(t.dict, key)
		}
	}
}

// assigning comes before a plain table gets an object or a hidden key. One that is not exposed yet may have been made by a foreign function.
func (f *foreigners) assigning(t *table, key value) {
	p := t.plain()
	if p.exposure() == private {
		expose(given, t.value())
	}
	if key.isNumber() && hidden(lua.LNumber(key.number())) && p.exposure() == given {
		f.hiding[p] = struct{}{}
	}
}

// handOver comes before a foreign function runs, or goes on, with these values.
func (m *Machine) handOver(values []value) {
	m.bypass()
	expose(given, values...)
	for t := range m.foreign.hiding {
		t.unhide()
		delete(m.foreign.hiding, t)
	}
}

// resumeForeign is for the end of a wait. A foreign function further out in the call may yet write.
func (m *Machine) resumeForeign(t *thread) {
	if m.foreign == nil || t == nil {
		return
	}
	for _, f := range Callers(&t.L) {
		if m.foreign.includes(f.Function()) {
			m.bypass()
			return
		}
	}
}

func (f *foreigners) includes(fn *lua.LFunction) bool {
	if !fn.IsG {
		return false
	}
	code := reflect.ValueOf(fn.GFunction).Pointer()
	foreign, known := f.byCode[code]
	if !known {
		ours := strings.TrimSuffix(reflect.TypeFor[Machine]().PkgPath(), "lua/luavm/engine")
		foreign = !strings.HasPrefix(runtime.FuncForPC(code).Name(), ours)
		f.byCode[code] = foreign
	}
	return foreign
}
