package luavm_test

import (
	"testing"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm"
)

func BenchmarkGoCallsLua(b *testing.B) {
	const source = `function add(a, b) return a + b end`
	x, y := lua.LValue(lua.LNumber(1e6)), lua.LValue(lua.LNumber(2))
	b.Run("ours", func(b *testing.B) {
		vm := newVM(b, luavm.Options{})
		eval(b, vm, source)
		for add := vm.L().GetGlobal("add"); b.Loop(); {
			if _, err := vm.Call(add, x, y); err != nil {
				b.Fatal(err)
			}
		}
	})
	b.Run("stock", func(b *testing.B) {
		L := lua.NewState()
		err := L.DoString(source)
		for add := L.GetGlobal("add"); err == nil && b.Loop(); L.Pop(1) {
			err = L.CallByParam(lua.P{Fn: add, NRet: 1, Protect: true}, x, y)
		}
		if err != nil {
			b.Fatal(err)
		}
	})
}

func BenchmarkLuaCallsGo1000Times(b *testing.B) {
	const source = `for i = 1, 1000 do size("text", i) end`
	size := func(L *lua.LState) int {
		L.Push(lua.LNumber(len(L.CheckString(1)) + L.CheckInt(2)))
		return 1
	}
	run := func(b *testing.B, L *lua.LState, fn *lua.LFunction) {
		L.Register("size", size)
		for b.Loop() {
			if err := L.CallByParam(lua.P{Fn: fn, Protect: true}); err != nil {
				b.Fatal(err)
			}
		}
	}
	b.Run("ours", func(b *testing.B) {
		vm := newVM(b, luavm.Options{})
		luavm.AllowForeign(vm.L())
		run(b, vm.L(), load(b, vm, source))
	})
	b.Run("stock", func(b *testing.B) {
		L := lua.NewState()
		fn, err := L.LoadString(source)
		if err != nil {
			b.Fatal(err)
		}
		run(b, L, fn)
	})
}
