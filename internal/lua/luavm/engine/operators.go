package engine

import (
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const maxIndexChain = 100

// An operand is the register that a message names a value by, or one of these.
const (
	noOperand = -1 - iota
	fromGo    // the value is one that Go code calls
)

func (v value) kind() lua.LValueType {
	if v.isNumber() {
		return lua.LTNumber
	}
	return v.public().Type()
}

func (m *Machine) metatable(v value) *table {
	switch {
	case v.isTable():
		return v.table().metatable()
	case v.isString():
		return m.typeMetatables[lua.LTString]
	case v.isUserdata():
		mt, _ := v.userdata().Metatable.(*lua.LTable)
		return tableOf(mt)
	}
	return m.typeMetatables[v.kind()]
}

func (m *Machine) metamethod(v, event value) value {
	switch mt := m.metatable(v); {
	case mt == nil:
		return value{}
	case !mt.native():
		return mt.get(event)
	case event == keyIndex && mt.shape.indexSlot >= 0: // every method call on userdata asks for it
		return *mt.fields.plus(int(mt.shape.indexSlot))
	default:
		return mt.field(event)
	}
}

func (m *Machine) eitherMetamethod(left, right, event value) value {
	if handler := m.metamethod(left, event); !handler.isNil() {
		return handler
	}
	return m.metamethod(right, event)
}

// Metatable returns v's metatable, or nil, whatever its __metatable field says.
func Metatable(L *lua.LState, v lua.LValue) *lua.LTable { return Of(L).metatable(valueOf(v)).public() }

// Metamethod returns a field of v's metatable, or LNil.
func Metamethod(L *lua.LState, v lua.LValue, event string) lua.LValue {
	if mt := Metatable(L, v); mt != nil {
		return Get(mt, lua.LString(event))
	}
	return lua.LNil
}

// Index returns object[key], with metamethods.
func Index(L *lua.LState, object, key lua.LValue) lua.LValue {
	return threadOf(L).index(valueOf(object), valueOf(key), noOperand).public()
}

func (t *thread) index(object, key value, operand int) value {
	for range maxIndexChain {
		if object.isTable() {
			if v := object.table().get(key); !v.isNil() || object.table().metatable() == nil {
				return v
			}
		}
		handler := t.m.metamethod(object, keyIndex)
		switch {
		case handler.isFunction():
			return t.apply(handler, object, key)
		case handler.isNil() && object.isTable():
			return handler
		case handler.isNil():
			t.typeFault("index", object, operand)
		}
		object, operand = handler, noOperand
	}
	Raisef(&t.L, "loop in gettable")
	return value{}
}

// Assign does object[key] = v, with metamethods.
func Assign(L *lua.LState, object, key, v lua.LValue) {
	threadOf(L).assign(valueOf(object), valueOf(key), valueOf(v), noOperand)
}

func (t *thread) assign(object, key, v value, operand int) {
	for range maxIndexChain {
		var handler value
		if !object.isTable() || object.table().metatable() != nil {
			handler = t.m.metamethod(object, keyNewIndex)
		}
		switch {
		case object.isTable() && (handler.isNil() || !object.table().get(key).isNil()):
			if !key.isString() {
				checkKey(&t.L, key)
			}
			t.m.set(object.table(), key, v)
			return
		case handler.isNil():
			t.typeFault("index", object, operand)
		case handler.isFunction():
			t.apply(handler, object, key, v)
			return
		}
		object, operand = handler, noOperand
	}
	Raisef(&t.L, "loop in settable")
}

func calculate(op int, x, y float64) float64 {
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
		// The conversion forbids a fused multiply, which rounds otherwise.
		return x - float64(math.Floor(x/y)*y)
	case lua.OP_POW:
		return Pow(x, y)
	}
	return -x
}

func toNumber(v value) (float64, bool) {
	if v.isString() {
		n, ok := ParseNumber(v.text())
		return float64(n), ok
	}
	return v.number(), v.isNumber()
}

// integer returns a whole number that is small enough for every platform.
func (v value) integer() (int, bool) {
	i := int32(v.number())
	return int(i), v.isNumber() && float64(i) == v.number() && i < math.MaxInt32-1 && i > math.MinInt32+1
}

var arithmeticEvents = [...]value{
	intern("__add"), intern("__sub"), intern("__mul"), intern("__div"), intern("__mod"), intern("__pow"), intern("__unm"),
}

func (t *thread) arithmetic(op int, left, right value, leftOperand, rightOperand int) value {
	x, leftOK := toNumber(left)
	if y, ok := toNumber(right); ok && leftOK {
		return number(calculate(op, x, y))
	}
	handler := t.m.eitherMetamethod(left, right, arithmeticEvents[op-lua.OP_ADD])
	if handler.isNil() {
		if leftOK {
			left, leftOperand = right, rightOperand
		}
		t.typeFault("perform arithmetic on", left, leftOperand)
	}
	return t.apply(handler, left, right)
}

func (t *thread) length(v value, operand int) value {
	switch {
	case v.isString():
		return integer(len(v.text()))
	case v.isTable():
		return integer(v.table().length())
	}
	handler := t.m.metamethod(v, keyLen)
	if handler.isNil() {
		t.typeFault("get length of", v, operand)
	}
	return t.apply(handler, v)
}

// sharedMetamethod returns nil unless both values have the same one.
func (m *Machine) sharedMetamethod(left, right, event value) value {
	if handler := m.metamethod(left, event); !handler.isNil() && rawEqual(handler, m.metamethod(right, event)) {
		return handler
	}
	return value{}
}

func (t *thread) equal(left, right value) bool {
	if rawEqual(left, right) {
		return true
	}
	if left.isTable() && right.isTable() || left.isUserdata() && right.isUserdata() {
		handler := t.m.sharedMetamethod(left, right, keyEq)
		return !handler.isNil() && t.apply(handler, left, right).truth()
	}
	return false
}

func (t *thread) compare(op int, left, right value) bool {
	switch {
	case op == lua.OP_EQ:
		return t.equal(left, right)
	case left.isNumber() && right.isNumber():
		return left.number() < right.number() || op == lua.OP_LE && left.number() == right.number()
	case left.isString() && right.isString():
		order := strings.Compare(left.text(), right.text())
		return order < 0 || op == lua.OP_LE && order == 0
	case left.kind() != right.kind():
		Raisef(&t.L, "attempt to compare %v with %v", left.kind(), right.kind())
	case op == lua.OP_LE:
		if handler := t.m.sharedMetamethod(left, right, keyLe); !handler.isNil() {
			return t.apply(handler, left, right).truth()
		}
		left, right = right, left
	}
	handler := t.m.sharedMetamethod(left, right, keyLt)
	if handler.isNil() {
		Raisef(&t.L, "attempt to compare two %v values", left.kind())
	}
	return t.apply(handler, left, right).truth() == (op == lua.OP_LT)
}
