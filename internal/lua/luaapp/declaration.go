package luaapp

import (
	"crypto/sha256"

	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// declaration is what an app table says of its state. It is saved with the state, so
// that the next run can tell what the app has done from what its author has.
type declaration struct {
	// recorded is false for a state of format 1, which has none.
	recorded bool

	listed  *lua.LTable // the keys of `state`
	outline *lua.LTable // the string keys of the defaults, at any depth
	// fields has a digest of each other field that holds data, or true for a key that must stay behind.
	fields *lua.LTable
}

// hasMetatable is a key in the outline of a table that has one.
var hasMetatable lua.LValue = lua.LTrue

func emptyDeclaration() declaration {
	return declaration{listed: luaval.NewTable(), outline: luaval.NewTable(), fields: luaval.NewTable()}
}

// declare reads an app table that has not started yet.
func declare(app *App) declaration {
	d := emptyDeclaration()
	outlines := map[*lua.LTable]*lua.LTable{app.hooks.defaults: d.outline}
	for queue := []*lua.LTable{app.hooks.defaults}; len(queue) > 0; queue = queue[1:] {
		defaults, outline := queue[0], outlines[queue[0]]
		if defaults.Metatable != lua.LNil {
			luavm.Set(outline, hasMetatable, lua.LTrue)
		}
		luavm.Each(defaults, func(key, value lua.LValue) bool {
			switch t, isTable := value.(*lua.LTable); {
			case key.Type() != lua.LTString:
			case !isTable || app.saver.classes.IsClass(t):
				luavm.Set(outline, key, lua.LTrue)
			default:
				if outlines[t] == nil {
					outlines[t], queue = luaval.NewTable(), append(queue, t)
				}
				luavm.Set(outline, key, outlines[t])
			}
			return true
		})
	}
	luavm.Each(app.hooks.defaults, func(key, _ lua.LValue) bool {
		luavm.Set(d.listed, key, lua.LTrue)
		return true
	})
	luavm.Each(app.self, func(key, value lua.LValue) bool {
		if value.Type() != lua.LTFunction {
			luavm.Set(d.fields, key, digest(app, value))
		}
		return true
	})
	return d
}

// isCode reports whether an entry of self is a field of the app table that the app has left as it was.
// That belongs to the release, so that an edit to it takes effect.
func (d declaration) isCode(app *App, key, value lua.LValue) bool {
	if !d.recorded {
		return has(app.self, key)
	}
	field := luavm.Get(d.fields, key)
	return field == lua.LTrue || field != lua.LNil && field == digest(app, value)
}

func digest(app *App, value lua.LValue) lua.LValue {
	sum := sha256.Sum256(encode(app.saver.classes, value))
	return lua.LString(sum[:12])
}

func encode(classes *luaval.Classes, values ...lua.LValue) []byte {
	return luaval.Save(listOf(values...), classes, 0)
}

// listOf returns a table that belongs to no Lua state.
func listOf(values ...lua.LValue) *lua.LTable {
	t := luaval.NewTable()
	for i, value := range values {
		luavm.Set(t, lua.LNumber(i+1), value)
	}
	return t
}

// encode gives a string, so that the same declaration is no change to the state.
func (d declaration) encode() lua.LValue {
	return lua.LString(encode(nil, d.listed, d.outline, d.fields))
}

func decodeDeclaration(encoded lua.LValue, maker luaval.Maker) (declaration, error) {
	d := emptyDeclaration()
	if encoded == lua.LNil {
		return d, nil
	}
	parts, err := luaval.Restore([]byte(encoded.String()), maker)
	if err != nil {
		return d, err
	}
	for i, part := range []**lua.LTable{&d.listed, &d.outline, &d.fields} {
		if t, ok := luavm.At(parts, i+1).(*lua.LTable); ok {
			*part = t
		}
	}
	d.recorded = true
	return d, nil
}
