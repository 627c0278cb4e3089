package template

import (
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// converter turns Lua data into what html/template reads.
type converter struct {
	poll func()
	// tables holds nil for one that is being converted. A table that is met twice is converted once.
	tables map[*lua.LTable]any
	depth  int
}

func newConverter(poll func()) *converter {
	return &converter{poll: poll, tables: map[*lua.LTable]any{}}
}

func (c *converter) value(v lua.LValue) (any, *luaval.Problem) {
	c.poll()
	switch v := v.(type) {
	case *lua.LNilType:
		return nil, nil
	case lua.LBool:
		return bool(v), nil
	case lua.LString:
		return string(v), nil
	case lua.LNumber:
		if v == lua.LNumber(int64(v)) {
			return whole(v), nil
		}
		return fraction(v), nil
	case *lua.LTable:
		return c.table(v)
	case *lua.LUserData:
		switch held := v.Value.(type) {
		case luaval.Null:
			return nil, nil
		case crdt.Version:
			return held.String(), nil
		case HTML:
			return held, nil
		}
	}
	return nil, luaval.Problemf("is %s, which a template cannot show", luavm.Describe(v))
}

func (c *converter) table(t *lua.LTable) (converted any, problem *luaval.Problem) {
	switch known, met := c.tables[t]; {
	case known != nil:
		return known, nil
	case met:
		return nil, luaval.Problemf("is a table that contains itself")
	case c.depth == maxDepth:
		return nil, luaval.Problemf("is nested more than %d deep", maxDepth)
	}
	c.tables[t] = nil
	c.depth++
	if count, isList := luaval.Shape(t); isList {
		converted, problem = c.list(t, count)
	} else {
		converted, problem = c.record(t)
	}
	c.depth--
	c.tables[t] = converted
	return converted, problem
}

func (c *converter) list(t *lua.LTable, count int) (list []any, problem *luaval.Problem) {
	list = make([]any, count)
	for i := range list {
		if list[i], problem = c.value(luavm.At(t, i+1)); problem != nil {
			return nil, problem.Under(lua.LNumber(i + 1))
		}
	}
	return list, nil
}

func (c *converter) record(t *lua.LTable) (record map[string]any, problem *luaval.Problem) {
	record = map[string]any{}
	luavm.Each(t, func(key, value lua.LValue) bool {
		name, ok := luavm.ExactText(key)
		if !ok {
			problem = luaval.Problemf("has a key that is %s, wanted a string or a number", luavm.Describe(key))
			return false
		}
		if record[name], problem = c.value(value); problem != nil {
			problem.Under(key)
		}
		return problem == nil
	})
	return record, problem
}
