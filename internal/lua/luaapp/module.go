package luaapp

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// The names by which programs for the paper's LuAT find what they need.
const (
	paperActor   = "actor"
	paperApp     = "project/lib/app_crdt"
	paperVersion = "lib.semantic_version"
)

// Builtin reports whether every state can require the module without a file.
func Builtin(module string) bool {
	return slices.Contains([]string{
		"luat", paperActor, paperApp, paperVersion,
		"_G", "coroutine", "debug", "io", "math", "os", "package", "string", "table",
	}, module)
}

func (s *state) preload() {
	module := sync.OnceValue(s.luatModule)
	s.vm.Preload("luat", func(L *lua.LState) int { return luavm.Push(L, module()) })
	if adapt := s.app.world.Adapt; adapt != nil {
		adapt(s, module())
	}
	s.preloadUnlessInRelease(paperVersion, func() lua.LValue { return s.functions(methods{"new": s.newVersion}) })
	s.preloadUnlessInRelease(paperActor, func() lua.LValue {
		return s.function(func(L *lua.LState) int {
			luavm.Push(L, callback(L, "Actor", 1))
			L.Call(0, 1)
			return 1
		})
	})
	s.preloadUnlessInRelease(paperApp, func() lua.LValue {
		return s.function(func(L *lua.LState) int {
			if s.actor != nil {
				L.RaiseError("App names the app table, so call it at the file's top level")
			}
			s.app.self = luavm.Argument[*lua.LTable](L, "App", 1, "the app table")
			return luavm.Push(L, s.app.self)
		})
	})
	L := s.vm.L()
	L.SetGlobal("arequire", L.GetGlobal("require"))
}

func (s *state) preloadUnlessInRelease(module string, build func() lua.LValue) {
	s.vm.Preload(module, func(L *lua.LState) int {
		chunk, err := s.app.program.Module(module)
		if err != nil {
			L.RaiseError("%v", err)
		}
		if chunk == nil {
			return luavm.Push(L, build())
		}
		luavm.Push(L, s.vm.Load(chunk), lua.LString(module))
		L.Call(1, 1)
		return 1
	})
}

func (s *state) luatModule() *lua.LTable {
	luat := s.functions(methods{
		"version": s.newVersion, "defer": s.deferCall, "checkpoint": s.checkpoint,
		"export": s.export, "object": s.object, "actor": s.child, "discover": s.discover, "mirror": s.mirror,
		"ref": s.newRef, "with": s.with, "info": s.info, "sender": s.sender, "send": s.send, "all": s.all,
		"after": s.after, "every": s.every, "spawn": s.spawn, "sleep": s.sleep, "now": s.now,
	})
	luat.RawSetString("crdt", s.sharedModule())
	s.app.library.Install(s, luat)
	return luat
}

// pretend makes the standard library's effects harmless, for a rehearsal.
func (s *state) pretend() {
	L := s.vm.L()
	osTable, ioTable := L.GetGlobal("os").(*lua.LTable), L.GetGlobal("io").(*lua.LTable)
	open, output := ioTable.RawGetString("open"), ioTable.RawGetString("output")
	replace := func(library *lua.LTable, name, fullName string, fake lua.LGFunction) {
		library.RawSetString(name, s.function(func(L *lua.LState) int { s.Effect(L, fullName); return fake(L) }))
	}
	through := func(L *lua.LState, original lua.LValue, args ...lua.LValue) int {
		L.SetTop(0)
		luavm.Push(L, original)
		L.Call(luavm.Push(L, args...), lua.MultRet)
		return L.GetTop()
	}
	nowhere := lua.LString(os.DevNull)
	replace(osTable, "execute", "os.execute", func(L *lua.LState) int { return luavm.Push(L, lua.LNumber(0)) })
	// env.dir is a scratch folder here, so what init writes there it can read back.
	scratch := func(path lua.LValue) bool {
		inside, err := filepath.Rel(s.app.world.Env.Dir, path.String())
		return s.app.world.Env.Dir != "" && err == nil && filepath.IsLocal(inside) && inside != "."
	}
	for _, name := range []string{"remove", "rename"} {
		original := osTable.RawGetString(name)
		replace(osTable, name, "os."+name, func(L *lua.LState) int {
			if paths := luavm.Rest(L, 1); !slices.ContainsFunc(paths, func(path lua.LValue) bool { return !scratch(path) }) {
				return through(L, original, paths...)
			}
			return luavm.Push(L, lua.LTrue)
		})
	}
	replace(ioTable, "popen", "io.popen", func(L *lua.LState) int { return through(L, open, nowhere, L.Get(2)) })
	ioTable.RawSetString("open", s.function(func(L *lua.LState) int {
		if strings.ContainsAny(luavm.ToString(L, L.Get(2)), "wa+") && !scratch(L.Get(1)) {
			L.Replace(1, nowhere)
		}
		return through(L, open, luavm.Rest(L, 1)...)
	}))
	ioTable.RawSetString("output", s.function(func(L *lua.LState) int {
		if L.Get(1).Type() == lua.LTString && !scratch(L.Get(1)) {
			L.Replace(1, nowhere)
		}
		return through(L, output, luavm.Rest(L, 1)...)
	}))
}
