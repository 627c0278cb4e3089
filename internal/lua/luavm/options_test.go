package luavm_test

import (
	"fmt"
	"slices"
	"testing"
	"time"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm"
)

func TestOptions(t *testing.T) {
	vm := newVM(t, luavm.Options{})
	define := func(name string, read func(L *lua.LState) []any) {
		vm.L().SetGlobal(name, vm.L().NewFunction(func(L *lua.LState) int {
			return luavm.Push(L, lua.LString(fmt.Sprint(read(L))))
		}))
	}
	define("open", func(L *lua.LState) []any {
		o := luavm.OptionalOptionsAt(L, "open", 1, "name", "keep", "port", "timeout", "done")
		return []any{o.Text("name"), o.Flag("keep"), o.Int("port", 1, 65535, 80), o.Seconds("timeout", time.Minute), o.Function("done") != nil}
	})
	define("tag", func(L *lua.LState) []any {
		o := luavm.OptionsAt(L, "tag", 1, "a table of tags", "files", "set")
		return []any{o.Strings("files"), o.Texts("set")}
	})
	define("run", func(L *lua.LState) []any {
		return []any{luavm.OptionsOf(L, "run", L.CheckTable(1), 2, "dir").Has("dir")}
	})
	define("sleep", func(L *lua.LState) []any { return []any{luavm.SecondsAt(L, "sleep", 1)} })
	expectAll(t, vm, map[string]string{
		`return open()`: "[ false 80 1m0s false]",
		`return open{name = "a", keep = true, port = 8, timeout = 1.5, done = print}`: "[a true 8 1.5s true]",
		`return open{timeout = 1e-20}`:                                      "[ false 80 1ns false]",
		`return open{timeout = math.huge}`:                                  "[ false 80 876000h0m0s false]",
		`return tag{files = "a", set = {id = 2^53, on = true, half = 0.5}}`: "[[a] map[half:0.5 id:9007199254740992 on:true]]",
		`return tag{files = {"a", "b"}}`:                                    "[[a b] map[]]",
		`return run{"ls", "-l", dir = false}`:                               "[true]",
		`return sleep(0)`:                                                   "[0s]",
	})
	for call, want := range map[string]string{
		`open(1)`:             "open: argument 1 is a number (1), wanted a table of options",
		`open{timout = 1}`:    `open: unknown option "timout"; did you mean "timeout"?`,
		`open{name = 1}`:      "open: option name is a number (1), wanted a string",
		`open{keep = "no"}`:   `open: option keep is a string ("no"), wanted true or false`,
		`open{done = {}}`:     "open: option done is a table, wanted a function",
		`open{port = 1.5}`:    "open: option port is a number (1.5), wanted a whole number from 1 to 65535",
		`open{port = 65536}`:  "open: option port is a number (65536), wanted a whole number from 1 to 65535",
		`open{timeout = 0}`:   "open: option timeout is a number (0), wanted a number of seconds above 0",
		`open{timeout = "5"}`: `open: option timeout is a string ("5"), wanted a number of seconds above 0`,
		`tag()`:               "tag: argument 1 is missing, wanted a table of tags",
		`tag{files = {1}}`:    "tag: option files holds a number (1) under a number (1), wanted a list of strings",
		`tag{set = {"a"}}`:    "tag: a key of set is a number (1), wanted a name",
		`tag{set = {a = {}}}`: "tag: set.a is a table, wanted a string or a number",
		`run{1, 2, 3}`:        `run: a key is a number (3), wanted the name of an option; choose from "dir"`,
		`sleep(-1)`:           "sleep: argument 1 is a number (-1), wanted a number of seconds, 0 or more",
	} {
		expectAll(t, vm, map[string]string{call: "error: app.lua:1: " + want})
	}
	expectAll(t, vm, map[string]string{`return (pcall(sleep, 0/0)), (pcall(open, {timeout = 0/0}))`: "false false"})
}

func TestFieldsAreInheritedAndReported(t *testing.T) {
	vm := newVM(t, luavm.Options{})
	eval(t, vm, `app = setmetatable({other = 1, init = 2}, {__index = {name = "shop"}})`)
	var problems []string
	o := luavm.FieldsOf(vm.L(), vm.L().GetGlobal("app").(*lua.LTable), func(name, problem string) {
		problems = append(problems, name, problem)
	})
	if name, init := o.Text("name"), o.Function("init"); name != "shop" || init != nil {
		t.Errorf("name is %q and init is %v", name, init)
	}
	if want := []string{"init", "init is a number (2), wanted a function"}; !slices.Equal(problems, want) {
		t.Errorf("got %q, want %q", problems, want)
	}
}
