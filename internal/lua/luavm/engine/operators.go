package engine

import (
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const (
	noOperand     = -1
	maxIndexChain = 100
)

// Metatable returns v's metatable, or nil, whatever its __metatable field says.
func Metatable(L *lua.LState, v lua.LValue) *lua.LTable {
	var mt lua.LValue
	switch v := v.(type) {
	case *lua.LTable:
		mt = v.Metatable
	case *lua.LUserData:
		mt = v.Metatable
	default:
		mt = Of(L).typeMetatables[v.Type()]
	}
	tb, _ := mt.(*lua.LTable)
	return tb
}

// Metamethod returns a field of v's metatable, or LNil.
func Metamethod(L *lua.LState, v lua.LValue, event string) lua.LValue {
	if mt := Metatable(L, v); mt != nil {
		return mt.RawGetString(event)
	}
	return lua.LNil
}

func eitherMetamethod(L *lua.LState, left, right lua.LValue, event string) lua.LValue {
	if handler := Metamethod(L, left, event); handler != lua.LNil {
		return handler
	}
	return Metamethod(L, right, event)
}

// Index returns object[key], with metamethods.
func Index(L *lua.LState, object, key lua.LValue) lua.LValue {
	return index(L, object, key, noOperand)
}

func index(L *lua.LState, object, key lua.LValue, operand int) lua.LValue {
	for range maxIndexChain {
		tb, isTable := object.(*lua.LTable)
		if isTable {
			if v := Get(tb, key); !isNil(v) || isNil(tb.Metatable) {
				return v
			}
		}
		handler := Metamethod(L, object, "__index")
		switch handler.(type) {
		case *lua.LNilType:
			if !isTable {
				typeFault(L, "index", object, operand)
			}
			return lua.LNil
		case *lua.LFunction:
			return Apply(L, handler, object, key)
		}
		object, operand = handler, noOperand
	}
	Raisef(L, "loop in gettable")
	return nil
}

// Assign does object[key] = value, with metamethods.
func Assign(L *lua.LState, object, key, value lua.LValue) {
	Of(L).assign(L, object, key, value, noOperand)
}

func (m *Machine) assign(L *lua.LState, object, key, value lua.LValue, operand int) {
	for range maxIndexChain {
		tb, isTable := object.(*lua.LTable)
		handler := lua.LNil
		if !isTable || !isNil(tb.Metatable) {
			handler = Metamethod(L, object, "__newindex")
		}
		switch {
		case isTable && (isNil(handler) || !isNil(Get(tb, key))):
			CheckKey(L, key)
			if m.watches(tb) { // m.Set, which is too large to be inlined
				m.observer.Assigning(tb, key, value)
			}
			Set(tb, key, value)
			return
		case isNil(handler):
			typeFault(L, "index", object, operand)
		case handler.Type() == lua.LTFunction:
			Apply(L, handler, object, key, value)
			return
		}
		object, operand = handler, noOperand
	}
	Raisef(L, "loop in settable")
}

func arithmetic(op int, x, y lua.LNumber) lua.LNumber {
	switch op {
	case lua.OP_ADD:
		return x + y
	case lua.OP_SUB:
		return x - y
	case lua.OP_MUL:
		return x * y
	case lua.OP_DIV:
		return x / y
	case lua.OP_MOD:
		// The outer conversion forbids a fused multiply, which rounds otherwise.
		return x - lua.LNumber(math.Floor(float64(x/y))*float64(y))
	case lua.OP_POW:
		return lua.LNumber(Pow(float64(x), float64(y)))
	}
	return -x
}

func coerceArithmetic(L *lua.LState, op int, left, right lua.LValue, leftOperand, rightOperand int) lua.LValue {
	x, leftOK := ToNumber(left)
	if y, ok := ToNumber(right); ok && leftOK {
		return arithmetic(op, x, y)
	}
	event := [...]string{"__add", "__sub", "__mul", "__div", "__mod", "__pow", "__unm"}[op-lua.OP_ADD]
	handler := eitherMetamethod(L, left, right, event)
	if isNil(handler) {
		if leftOK {
			left, leftOperand = right, rightOperand
		}
		typeFault(L, "perform arithmetic on", left, leftOperand)
	}
	return Apply(L, handler, left, right)
}

func (m *Machine) length(L *lua.LState, v lua.LValue, operand int) lua.LValue {
	switch v := v.(type) {
	case lua.LString:
		return m.Number(lua.LNumber(len(v)))
	case *lua.LTable:
		return m.Number(lua.LNumber(Len(v)))
	}
	handler := Metamethod(L, v, "__len")
	if isNil(handler) {
		typeFault(L, "get length of", v, operand)
	}
	return Apply(L, handler, v)
}

// Less returns left < right, with metamethods.
func Less(L *lua.LState, left, right lua.LValue) bool { return compare(L, lua.OP_LT, left, right) }

func compare(L *lua.LState, op int, left, right lua.LValue) bool {
	switch x := left.(type) {
	case lua.LNumber:
		if y, ok := right.(lua.LNumber); ok {
			return op == lua.OP_LT && x < y || op == lua.OP_EQ && x == y || op == lua.OP_LE && x <= y
		}
	case lua.LString:
		if y, ok := right.(lua.LString); ok {
			return op == lua.OP_EQ && x == y || op == lua.OP_LT && x < y || op == lua.OP_LE && x <= y
		}
	}
	if op == lua.OP_EQ {
		return L.Equal(left, right)
	}
	if left.Type() != right.Type() {
		Raisef(L, "attempt to compare %v with %v", left.Type(), right.Type())
	}
	shared := func(event string) (lua.LValue, bool) {
		handler := Metamethod(L, left, event)
		return handler, !isNil(handler) && handler == Metamethod(L, right, event)
	}
	if op == lua.OP_LE {
		if handler, ok := shared("__le"); ok {
			return lua.LVAsBool(Apply(L, handler, left, right))
		}
		left, right = right, left
	}
	handler, ok := shared("__lt")
	if !ok {
		Raisef(L, "attempt to compare two %v values", left.Type())
	}
	return lua.LVAsBool(Apply(L, handler, left, right)) == (op == lua.OP_LT)
}

// concat joins the registers first to last from the right, overwriting them.
func (m *Machine) concat(L *lua.LState, base, first, last int) lua.LValue {
	m.Poll()
	reg := stateOf(L).reg
	for last > first {
		start := last + 1
		for start > first && lua.LVCanConvToString(reg.array[base+start-1]) {
			start--
		}
		if start < last {
			reg.array[base+start], last = m.join(L, reg.array[base+start:base+last+1]), start
			continue
		}
		left, right := reg.array[base+last-1], reg.array[base+last]
		handler := eitherMetamethod(L, left, right, "__concat")
		if isNil(handler) {
			if lua.LVCanConvToString(left) {
				typeFault(L, "concatenate", right, last)
			}
			typeFault(L, "concatenate", left, last-1)
		}
		last--
		reg.set(base+last, Apply(L, handler, left, right))
	}
	return reg.array[base+first]
}

func (m *Machine) join(L *lua.LState, values []lua.LValue) lua.LString {
	parts, size := make([]string, 0, 8), int64(0)
	for _, v := range values {
		part, _ := Text(v)
		parts, size = append(parts, part), size+int64(len(part))
	}
	m.CheckSize(L, size)
	return lua.LString(strings.Join(parts, ""))
}

// CheckSize raises an error if a string of size bytes is past the limit.
func (m *Machine) CheckSize(L *lua.LState, size int64) {
	if size > int64(m.MaxString) {
		Raisef(L, "string too long: the limit is %d bytes", m.MaxString)
	}
}
