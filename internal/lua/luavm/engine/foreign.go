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
// slice, so a key that the engine hashes, from maxArrayIndex on, is hidden from
// them. Such keys move into the slice when a foreign function is given their table.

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
	if !fn.IsG || !anyHidden.Load() || !m.isForeign(fn) {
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
			if n, _ := key.(lua.LNumber); n >= maxArrayIndex && n < lua.LNumber(lua.MaxArrayIndex) && n == lua.LNumber(int(n)) {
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

func (m *Machine) isForeign(fn *lua.LFunction) bool {
	code := reflect.ValueOf(fn.GFunction).Pointer()
	foreign, known := m.foreign[code]
	if !known {
		ours := strings.TrimSuffix(reflect.TypeFor[Machine]().PkgPath(), "lua/luavm/engine")
		foreign = !strings.HasPrefix(runtime.FuncForPC(code).Name(), ours)
		m.foreign[code] = foreign
	}
	return foreign
}
