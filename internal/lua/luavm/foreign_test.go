package luavm_test

import (
	"errors"
	"fmt"
	"testing"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

func TestAHostsOwnTablesAreUnchanged(t *testing.T) {
	newVM(t, luavm.Options{})
	own := lua.NewState().NewTable()
	for i := range 1_500_000 {
		own.RawSetInt(i+1, lua.LTrue)
	}
	if own.Len() != 1_500_000 {
		t.Errorf("the length is %d", own.Len())
	}
}

func TestAnotherGopherLuaIsAnError(t *testing.T) {
	defer func(check func() error) { engine.CheckLayout = check }(engine.CheckLayout)
	engine.CheckLayout = func() error { return errStop }
	if _, err := luavm.Open(luavm.Options{}); !errors.Is(err, errStop) {
		t.Errorf("Open gave %v", err)
	}
	if _, err := luavm.Compile("app.lua", nil); !errors.Is(err, errStop) {
		t.Errorf("Compile gave %v", err)
	}
}

// withForeign returns a VM whose table `go` has functions from gopher-lua's own library.
func withForeign(t *testing.T) *luavm.VM {
	vm, stock := newVM(t, luavm.Options{}), lua.NewState()
	defer stock.Close()
	luavm.AllowForeign(vm.L())
	functions := map[string]lua.LValue{}
	for _, name := range []string{"rawget", "rawset", "next", "unpack", "pcall"} {
		functions[name] = stock.GetGlobal(name)
	}
	for _, name := range []string{"getn", "insert"} {
		functions[name] = stock.GetField(stock.GetGlobal("table"), name)
	}
	vm.L().SetGlobal("go", luavm.Record(vm.L(), functions))
	return vm
}

func TestForeignCodeReadsAndWritesEveryIndex(t *testing.T) {
	vm := withForeign(t)
	for _, index := range []int{1, 1<<20 - 1, 1 << 20, 1<<20 + 1, 1_500_000, 1 << 26, 1<<26 + 1} {
		i := fmt.Sprint("local i = ", index, " ")
		expectAll(t, vm, map[string]string{
			i + `return go.rawget({[i] = "lua"}, i)`:                                         "lua",
			i + `return select(2, pcall(go.rawget, {[i] = "lua"}, i))`:                       "lua",
			i + `local t = {} go.rawset(t, i, "go") return t[i], next(t) == i, next(t, i)`:   "go true nil",
			i + `local t = {[i] = "lua"} go.rawset(t, i, "go") return t[i], next(t, i)`:      "go nil",
			i + `local t = {[i] = "lua"} go.rawset(t, i, nil) return t[i], next(t)`:          "nil nil",
			i + `local t = {} go.rawset(t, i, "go") t[i] = nil return go.rawget(t, i)`:       "nil",
			i + `local t = {} go.rawset(t, i, 1) t[i] = nil t[i] = 2 return go.rawget(t, i)`: "2",
		})
	}
}

func TestForeignCodeSeesLongListsAndTraversals(t *testing.T) {
	expectAll(t, withForeign(t), map[string]string{
		`local t, n = {}, 0
		for i = 1, 2^20 + 5 do t[i] = true end
		go.insert(t, "go") table.insert(t, "lua")
		for _ in pairs(t) do n = n + 1 end
		return go.getn(t), #t, n, t[2^20 + 6], go.unpack(t, 2^20 + 7)`: "1048583 1048583 1048583 go lua",
		`local t, seen = {[2^20 + 9] = "a", x = "b", [2^20 + 1] = "c"}, ""
		for k in pairs(t) do seen = seen .. go.rawget(t, k) end
		return seen`: "abc",
		`local t, n = {[2^20 + 9] = 1, x = 2, [2^20 + 1] = 4}, 0
		for _, v in go.next, t do n = n + v end
		return n`: "7",
	})
}

func TestOnlyTablesThatForeignCodeGetsBecomeArrays(t *testing.T) {
	vm := withForeign(t)
	inSlice := func(name string) bool { return vm.L().GetGlobal(name).(*lua.LTable).RawGetInt(1<<20) == lua.LTrue }
	eval(t, vm, `nested, result, other = {[2^20] = true}, {[2^20] = true}, {[2^20] = true}
		local outer = {{nested}} outer.cycle = outer
		go.getn(outer) go.pcall(function() return result end) table.insert(other, 1)`)
	if !inSlice("nested") || !inSlice("result") || inSlice("other") {
		t.Errorf("nested %v, result %v, other %v", inSlice("nested"), inSlice("result"), inSlice("other"))
	}
}
