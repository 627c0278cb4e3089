package luaapp

import (
	"fmt"
	"math"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// Version implements luaval.Maker.
func (v *values) Version(version crdt.Version) lua.LValue {
	return v.userdata(version, v.class("version", func() fields {
		return fields{
			"__index":    v.function(versionField),
			"__tostring": v.function(func(L *lua.LState) int { return luavm.Push(L, lua.LString(versionAt(L, 1).String())) }),
			"__concat":   v.function(concatAsText),
			"__eq":       v.function(compareVersions(func(order int) bool { return order == 0 })),
			"__lt":       v.function(compareVersions(func(order int) bool { return order < 0 })),
			"__le":       v.function(compareVersions(func(order int) bool { return order <= 0 })),
		}
	}))
}

func versionAt(L *lua.LState, n int) crdt.Version {
	version, ok := luavm.Held[crdt.Version](L.Get(n))
	if !ok {
		L.RaiseError("a version cannot be compared with %s; wrap that in luat.version", luavm.Describe(L.Get(n)))
	}
	return version
}

func versionField(L *lua.LState) int {
	version := versionAt(L, 1)
	switch L.Get(2) {
	case lua.LString("major"):
		return luavm.Push(L, lua.LNumber(version.Major()))
	case lua.LString("minor"):
		return luavm.Push(L, lua.LNumber(version.Minor()))
	case lua.LString("patch"):
		return luavm.Push(L, lua.LNumber(version.Patch()))
	case lua.LString("prerelease"):
		if version.Prerelease() != "" {
			return luavm.Push(L, lua.LString(version.Prerelease()))
		}
	}
	return luavm.Push(L, lua.LNil)
}

func compareVersions(holds func(order int) bool) lua.LGFunction {
	return func(L *lua.LState) int {
		return luavm.Push(L, lua.LBool(holds(versionAt(L, 1).Compare(versionAt(L, 2)))))
	}
}

func concatAsText(L *lua.LState) int {
	return luavm.Push(L, lua.LString(luavm.ToString(L, L.Get(1))+luavm.ToString(L, L.Get(2))))
}

func (v *values) newVersion(L *lua.LState) int {
	if version, ok := luavm.Held[crdt.Version](L.Get(1)); ok {
		return luavm.Push(L, v.Version(version))
	}
	written, isText := L.Get(1).(lua.LString)
	if !isText {
		var parts [3]uint64
		for i := range min(max(1, L.GetTop()), 3) {
			n, ok := L.Get(i + 1).(lua.LNumber)
			if !ok || n < 0 || n > 1<<53 || float64(n) != math.Trunc(float64(n)) {
				luavm.ArgError(L, "luat.version", i+1, "a whole number, as in luat.version(1, 0, 0)")
			}
			parts[i] = uint64(n)
		}
		written = lua.LString(fmt.Sprintf("%d.%d.%d", parts[0], parts[1], parts[2]))
	}
	version, err := crdt.ParseVersion(string(written))
	hostlib.Check(L, "luat.version", err)
	return luavm.Push(L, v.Version(version))
}
