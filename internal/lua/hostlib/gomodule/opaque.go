package gomodule

import (
	gojson "encoding/json"
	"fmt"
	"reflect"

	"github.com/luat-go/luat-go/actor"
	"github.com/luat-go/luat-go/internal/lua/hostlib/json"
	"github.com/luat-go/luat-go/internal/lua/luaval"
	lua "github.com/yuin/gopher-lua"
)

// marshalJSON returns what the JSON of v decodes to.
func marshalJSON(v reflect.Value) (lua.LValue, *luaval.Problem) {
	var decoded lua.LValue
	null := newNull()
	text, err := pointerTo(v).(gojson.Marshaler).MarshalJSON()
	if err == nil {
		decoded, err = json.Decode(string(text), null, new(luaval.ArrayMark))
	}
	switch {
	case err != nil:
		return nil, luaval.Problemf("cannot be written as JSON: %v", err)
	case decoded == null:
		return lua.LNil, nil
	}
	return decoded, nil
}

func unmarshalJSON(p *plan, dst reflect.Value, v lua.LValue) *luaval.Problem {
	text, err := json.Encode("it", v, "", actor.MaxSize)
	if err == nil {
		err = dst.Addr().Interface().(gojson.Unmarshaler).UnmarshalJSON([]byte(text))
	}
	if err != nil {
		return luaval.Mismatch(v, fmt.Sprintf("the JSON of a %v (%v)", p.Type, err))
	}
	return nil
}
