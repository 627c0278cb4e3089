// Package luaval copies Lua values out of one state and into another: as the
// contents of a message, or as an app's saved state.
package luaval

import (
	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	lua "github.com/yuin/gopher-lua"
)

// Userdata travels if its Value is an actor.Ref, a crdt.Version, or one of these types.
type (
	// Null is JSON's null.
	Null struct{}
	// Shared names a replicated counter, set or map.
	Shared struct{ Kind, Name string }
	// Object belongs to this state, and travels as its reference.
	Object struct {
		Ref     actor.Ref
		Methods *lua.LTable
	}
)

// Maker makes a state's tables, and its userdata for what travels.
type Maker interface {
	Table(items, fields int) *lua.LTable
	Ref(actor.Ref) lua.LValue
	// Export returns the reference to an export, as saved state names it.
	Export(name, node string) actor.Ref
	Version(crdt.Version) lua.LValue
	Shared(Shared) lua.LValue
	Null() lua.LValue
}
