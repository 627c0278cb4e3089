package luaapp

import (
	"slices"
	"sync"

	"github.com/luat-go/luat-go/internal/lua/hostlib"
	"github.com/luat-go/luat-go/internal/lua/hostlib/encoding"
	"github.com/luat-go/luat-go/internal/lua/hostlib/exec"
	"github.com/luat-go/luat-go/internal/lua/hostlib/file"
	"github.com/luat-go/luat-go/internal/lua/hostlib/fs"
	"github.com/luat-go/luat-go/internal/lua/hostlib/gomodule"
	"github.com/luat-go/luat-go/internal/lua/hostlib/hash"
	"github.com/luat-go/luat-go/internal/lua/hostlib/http"
	"github.com/luat-go/luat-go/internal/lua/hostlib/json"
	"github.com/luat-go/luat-go/internal/lua/hostlib/lines"
	"github.com/luat-go/luat-go/internal/lua/hostlib/log"
	"github.com/luat-go/luat-go/internal/lua/hostlib/mqtt"
	"github.com/luat-go/luat-go/internal/lua/hostlib/net"
	"github.com/luat-go/luat-go/internal/lua/hostlib/serial"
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

// hostModules are the members of luat that reach outside the fleet.
var hostModules = []struct {
	name string
	open func(*hostlib.Binding) lua.LValue
}{
	{"base64", encoding.OpenBase64},
	{"exec", exec.Open},
	{"file", file.Open},
	{"fs", fs.Open},
	{"hash", hash.Open},
	{"hex", encoding.OpenHex},
	{"host", gomodule.Open},
	{"http", http.Open},
	{"json", json.Open},
	{"lines", lines.Open},
	{"log", log.Open},
	{"mqtt", mqtt.Open},
	{"net", net.Open},
	{"serial", serial.Open},
}

// bind lets a new state require luat and the paper's modules.
func bind(s *state) {
	limitDescriptors(s)
	r, d := newRefs(s), sharedData{s}
	s.decoder.Maker = struct {
		*values
		*refs
		sharedData
	}{s.values, r, d}
	s.luat = sync.OnceValue(func() *lua.LTable {
		e, g, t := exports{s}, groups{r}, tasks{s}
		luat := s.functions(hostlib.Functions{
			"version": s.newVersion, "export": e.export, "object": e.object, "actor": e.child, "mirror": mirrors{s}.mirror,
			"ref": r.newRef, "info": r.info, "sender": r.sender, "send": r.send, "all": r.futures.all,
			"discover": g.discover, "with": g.with,
			"after": t.after, "every": t.every, "spawn": t.spawn, "sleep": t.sleep, "now": t.now, "cron": t.cron,
			"defer": t.deferCall, "checkpoint": t.checkpoint, "series": histories{d}.open,
		})
		hostlib.SetField(luat, "crdt", d.open())
		hostlib.SetField(luat, "config", configModule{s}.open())
		hostlib.SetField(luat, "fleet", s.fleet.open())
		binding := s.app.library.Bind(s)
		binding.Hide = s.app.withoutSecrets
		for _, module := range hostModules {
			hostlib.SetField(luat, module.name, module.open(binding))
		}
		if s.app.standalone {
			withoutFleet(s, luat)
		}
		return luat
	})
	s.vm.Preload("luat", func(L *lua.LState) int { return luavm.Push(L, s.luat()) })
	preloadPaper(s)
}

// findModule returns the file that require would load, or nil.
func findModule(s *state, module string) (*luavm.Chunk, error) {
	for _, name := range s.vm.SearchPath().Names(module) {
		if chunk, err := s.app.program.Module(name); chunk != nil || err != nil {
			return chunk, err
		}
	}
	return nil, nil
}

func preloadPaper(s *state) {
	preloadUnlessInRelease(s, paperVersion, func() lua.LValue { return s.functions(hostlib.Functions{"new": s.newVersion}) })
	preloadUnlessInRelease(s, paperActor, func() lua.LValue {
		return s.function(func(L *lua.LState) int {
			luavm.Push(L, callback(L, "Actor", 1))
			L.Call(0, 1)
			return 1
		})
	})
	preloadUnlessInRelease(s, paperApp, func() lua.LValue {
		return s.function(func(L *lua.LState) int {
			if s.actor != nil {
				L.RaiseError("App names the app table, so call it at the file's top level")
			}
			s.app.self = luavm.Argument[*lua.LTable](L, "App", 1, "the app table")
			return luavm.Push(L, s.app.self)
		})
	})
	s.root.SetGlobal("arequire", s.root.GetGlobal("require"))
}

func preloadUnlessInRelease(s *state, module string, build func() lua.LValue) {
	s.vm.Preload(module, func(L *lua.LState) int {
		chunk, err := findModule(s, module)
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
