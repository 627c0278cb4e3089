package luaval

import (
	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// maxCopy is the most memory that a Copy takes. Larger values wait in a queue encoded, which is more compact.
const maxCopy = 64 << 10

// What a value and a table take in memory, about.
const valueCost, tableCost = 32, 96

// Copy holds values for another Lua state of this process, which takes them as they are. It is an actor.Payload.
type Copy struct {
	values []lua.LValue
	size   int
	room   [2]lua.LValue
}

// Add copies a value, and reports whether it could. What it cannot copy, an Encoder encodes or explains.
func (c *Copy) Add(value lua.LValue) bool {
	if c.values == nil {
		c.values = c.room[:0]
	}
	value = c.copy(value, 0)
	c.values = append(c.values, value)
	return value != nil
}

// copy returns nil for what belongs to a Lua state, and past the limits.
func (c *Copy) copy(value lua.LValue, depth int) lua.LValue {
	c.size += valueCost
	switch v := value.(type) {
	case lua.LNumber, lua.LBool, *lua.LNilType:
	case lua.LString:
		c.size += len(v)
	case *lua.LTable:
		value = c.table(v, depth+1)
	default:
		return nil
	}
	if c.size > maxCopy {
		return nil
	}
	return value
}

func (c *Copy) table(t *lua.LTable, depth int) lua.LValue {
	c.size += tableCost
	items := luavm.Len(t)
	if depth > actor.MaxDepth || c.size+items*valueCost > maxCopy || items == 0 && IsArray(t) {
		return nil
	}
	copied, whole := luavm.NewTable(items, 0), true
	luavm.Each(t, func(key, value lua.LValue) bool {
		key, value = c.copy(key, depth), c.copy(value, depth)
		if whole = key != nil && value != nil; whole {
			luavm.Set(copied, key, value)
		}
		return whole
	})
	if !whole {
		return nil
	}
	return copied
}

// Values gives the copies to their receiver. Only one may take them.
func (c *Copy) Values() []lua.LValue { return c.values }

// Size implements actor.Payload.
func (c *Copy) Size() int { return c.size }

// Pack implements actor.Payload. It cannot fail, since Add takes only what can be encoded.
func (c *Copy) Pack() (actor.Values, error) {
	values, _ := new(Encoder).Encode(c.values...)
	return values, nil
}
