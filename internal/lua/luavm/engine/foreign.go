package engine

import (
	"reflect"
	"runtime"
	"strings"
	"sync/atomic"

	lua "github.com/yuin/gopher-lua"
)

// A foreign function is Go code from outside this module, which uses gopher-lua's
// table methods. Those look for a whole key below lua.MaxArrayIndex only in the
// slice, so a key that the engine hashes, from MaxArrayIndex on, is hidden from
// them. Such keys move into the slice when a foreign function is given their table.
// Nor do those methods pass the write barrier.

// anyHidden is set once any table has had a hidden key. Until then, no table needs a search.
var anyHidden atomic.Bool

// AllowForeign makes the Machine look for calls of foreign functions.
func (m *Machine) AllowForeign() { m.foreign = map[uintptr]bool{} }

// reveal prepares the registers from first up to end for fn, if it is foreign.
func (m *Machine) reveal(fn *lua.LFunction, reg *registry, first, end int) {
	if m.foreign != nil {
		m.revealValues(fn, reg.array[first:max(first, end)])
	}
}

func (m *Machine) revealValues(fn *lua.LFunction, values []lua.LValue) {
	if !m.isForeign(fn) {
		return
	}
	m.Bypass()
	if !anyHidden.Load() {
		return
	}
	var queue []*lua.LTable
	seen := map[*lua.LTable]bool{}
	add := func(v lua.LValue) {
		if tb, ok := v.(*lua.LTable); ok && !seen[tb] {
			seen[tb], queue = true, append(queue, tb)
		}
	}
	for _, v := range values {
		add(v)
	}
	for i := 0; i < len(queue); i++ {
		tb, t := queue[i], tableOf(queue[i])
		for key := range t.dict {
			if n, _ := key.(lua.LNumber); n >= MaxArrayIndex && n < lua.LNumber(lua.MaxArrayIndex) && n == lua.LNumber(int(n)) {
				tb.RawSetInt(int(n), t.outside(key))
				delete(t.dict, key)
			}
		}
		add(tb.Metatable)
		Each(tb, func(key, value lua.LValue) bool {
			add(key)
			add(value)
			return true
		})
	}
}

// resumeForeign is for the end of a wait. A foreign function further out in the call may yet write.
func (m *Machine) resumeForeign(t *thread) {
	if m.foreign == nil || t == nil {
		return
	}
	for _, f := range Callers(t.L) {
		if m.isForeign(f.Function()) {
			m.Bypass()
			return
		}
	}
}

func (m *Machine) isForeign(fn *lua.LFunction) bool {
	if !fn.IsG {
		return false
	}
	code := reflect.ValueOf(fn.GFunction).Pointer()
	foreign, known := m.foreign[code]
	if !known {
		ours := strings.TrimSuffix(reflect.TypeFor[Machine]().PkgPath(), "lua/luavm/engine")
		foreign = !strings.HasPrefix(runtime.FuncForPC(code).Name(), ours)
		m.foreign[code] = foreign
	}
	return foreign
}
