package luaapp

import (
	"errors"
	"sync/atomic"

	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/release"
	lua "github.com/yuin/gopher-lua"
)

// State is an app's data, and what its teardown returned. The zero value is that of a first start.
type State struct {
	// Data is a snapshot. A State from Teardown has none, and is good for one Start only.
	Data []byte `msgpack:"Data"`
	// Version wrote the data. Unless Migrated is recorded, it has had the migrations up to Schema.
	Version  crdt.Version     `msgpack:"Version"`
	Schema   crdt.Version     `msgpack:"Shape"`
	Migrated release.Migrated `msgpack:"Migrated,omitempty"`

	// handover is what the first start from a stopped app's state takes over.
	handover *atomic.Pointer[luaval.Handover]
	size     int // of that
	// journal is what the first start from a replayed state continues.
	journal *atomic.Pointer[luaval.Replayed]
}

// Exists reports whether s is more than the state of a first start.
func (s State) Exists() bool { return s.Data != nil || s.handover != nil }

// Size returns about how large a snapshot of s is.
func (s State) Size() int { return max(len(s.Data), s.size) }

// Unlisted returns the keys that are kept though `state` no longer lists them. It is valid after Start or Rehearse.
func (app *App) Unlisted() []string { return app.saver.unlisted }

// The saved state is a list of these.
const (
	savedSelf lua.LNumber = iota + 1
	savedCarried
	savedDeclaration
)

// stateSaver copies the app's data out of its main Lua state, and back in.
type stateSaver struct {
	main     *state
	classes  *luaval.Classes
	size     int        // of the last copy, as a guess at the next
	declared lua.LValue // an encoded declaration
	unlisted []string
	losses   []string // what the start did not keep

	predecessor *predecessor // from restore to the end of init

	tracker        *luaval.Tracker // from Start on
	changesAtStart uint64
	undelivered    atomic.Bool      // an update was made, and its caller has not got it
	resumed        *luaval.Restored // if the tracker has restored the old state
}

func (s *stateSaver) save(state *lua.LTable, carried lua.LValue) []byte {
	declared := s.declared
	if p := s.predecessor; p != nil && state == p.self {
		declared = p.declarationAfterDown()
	}
	saved := luaval.Save(listOf(state, carried, declared), s.classes, s.size)
	s.size = len(saved)
	return saved
}

func (s *stateSaver) restore(old State) (previous *lua.LTable, carried lua.LValue, err error) {
	if !old.Exists() {
		return nil, lua.LNil, nil
	}
	s.size = old.Size()
	p, maker := &predecessor{Restored: s.resumed}, s.main.decoder.Maker
	if p.Restored == nil {
		if p.Restored, err = luaval.Open(old.Data, maker, s.classes); err != nil {
			return nil, nil, err
		}
	}
	if p.self, _ = luavm.Get(p.Root, savedSelf).(*lua.LTable); p.self == nil {
		return nil, nil, errors.New("the saved state is damaged: it holds no table")
	}
	if p.declared, err = decodeDeclaration(luavm.Get(p.Root, savedDeclaration), maker); err != nil {
		return nil, nil, err
	}
	if !p.declared.recorded && old.Version == s.main.app.Version {
		p.declared.outline = declare(s.main.app).outline // no default is new
	}
	p.sort(s.main.app)
	p.Adopt(s.main.vm)
	luavm.SetMetatable(s.main.root, p.self, s.main.record(fields{"__index": s.main.record(fields{"version": s.main.Version(old.Version)})}))
	s.predecessor, s.resumed = p, nil
	return p.self, luavm.Get(p.Root, savedCarried), nil
}

// findClasses has the saver learn the classes of each module that the app loads.
func (s *stateSaver) findClasses() {
	s.classes = luaval.NewClasses()
	vm, require := s.main.vm, s.main.root.GetGlobal("require")
	const errorModule = "(error)" // as saved state names the class of a failed call's error
	s.classes.AddModule(errorModule, s.main.errorClass())
	s.classes.Require = func(module string) lua.LValue {
		if module == errorModule {
			return s.main.errorClass()
		}
		results, _ := vm.Call(require, lua.LString(module)) // the log names the objects that lack their class
		return first(results)
	}
	vm.Modules(func(name string, module lua.LValue) {
		if t, ok := module.(*lua.LTable); ok && Builtin(name) {
			s.classes.Ignore(t)
		} else {
			s.classes.AddModule(name, module)
		}
	})
}
