package luaval

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/crdt"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// Plain returns a message's values as encoding/json would decode them: nil, bool, float64, string,
// []any and map[string]any. Keys, versions, references and numbers that JSON lacks become text.
func Plain(values actor.Values) ([]any, error) {
	decoder := Decoder{Maker: plainMaker{}}
	list, err := decoder.Decode(nil, values)
	results := make([]any, len(list))
	var c plainCopy
	for i, value := range list {
		results[i] = c.value(value)
	}
	if c.err != nil {
		return nil, c.err
	}
	return results, err
}

type plainCopy struct{ err error }

func (c *plainCopy) value(value lua.LValue) any {
	switch v := value.(type) {
	case lua.LBool:
		return bool(v)
	case lua.LString:
		return string(v)
	case lua.LNumber:
		if f := float64(v); !math.IsNaN(f) && !math.IsInf(f, 0) {
			return f
		}
		return strings.ToLower(strings.TrimPrefix(fmt.Sprint(float64(v)), "+"))
	case *lua.LTable:
		return c.table(v)
	}
	return nil
}

func (c *plainCopy) table(t *lua.LTable) any {
	if count, isList := Shape(t); isList {
		list := make([]any, count)
		for i := range list {
			list[i] = c.value(luavm.At(t, i+1))
		}
		return list
	}
	fields := map[string]any{}
	luavm.Each(t, func(key, value lua.LValue) bool {
		if n, ok := key.(lua.LNumber); ok {
			key = lua.LString(strconv.FormatFloat(float64(n), 'f', -1, 64))
		}
		if _, taken := fields[key.String()]; taken {
			c.err = fmt.Errorf("the call ran, but a table in its result has two keys that are both %.60q in JSON; use keys of one type", key.String())
		}
		fields[key.String()] = c.value(value)
		return true
	})
	return fields
}

type plainMaker struct{}

func (plainMaker) Table(int, int) *lua.LTable        { return NewTable() }
func (plainMaker) Ref(ref actor.Ref) lua.LValue      { return lua.LString(ref.String()) }
func (plainMaker) Export(string, string) actor.Ref   { return actor.Ref{} }
func (plainMaker) Version(v crdt.Version) lua.LValue { return lua.LString(v.String()) }
func (plainMaker) Shared(s Shared) lua.LValue        { return lua.LString(s.Kind + " " + s.Name) }
func (plainMaker) Null() lua.LValue                  { return &lua.LUserData{Value: Null{}, Metatable: lua.LNil} }
