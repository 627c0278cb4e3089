package engine

import lua "github.com/yuin/gopher-lua"

func assert(t *thread, slot int, args []value) int {
	if !argument(args, 0).truth() {
		return declined
	}
	return copy(t.stack[slot:], args)
}

func next(t *thread, slot int, args []value) int {
	if !startsWithTable(args, 1) {
		return declined
	}
	key, v, _, ok := args[0].table().next(argument(args, 1))
	if !ok {
		return declined
	}
	if t.stack[slot], t.stack[slot+1] = key, v; key.isNil() {
		return 1
	}
	return 2
}

func nextIndex(t *thread, slot int, args []value) int {
	i, ok := argument(args, 1).integer()
	if !ok || !args[0].isTable() {
		return declined
	}
	if t.stack[slot], t.stack[slot+1] = integer(i+1), args[0].table().getInt(i+1); t.stack[slot+1].isNil() {
		return 0
	}
	return 2
}

func pairs(t *thread, slot int, args []value) int {
	if !startsWithTable(args, 1) {
		return declined
	}
	t.stack[slot], t.stack[slot+2] = functionOf(t.m.Next).value(), value{}
	return 3
}

func ipairs(t *thread, slot int, args []value) int {
	if !startsWithTable(args, 1) {
		return declined
	}
	t.stack[slot], t.stack[slot+2] = functionOf(t.m.NextIndex).value(), integer(0)
	return 3
}

func getMetatable(t *thread, slot int, args []value) int {
	if len(args) == 0 || !t.m.metamethod(args[0], keyProtection).isNil() {
		return declined
	}
	if mt := t.m.metatable(args[0]); mt != nil {
		return t.result(slot, mt.value())
	}
	return t.result(slot, value{})
}

func setMetatable(t *thread, slot int, args []value) int {
	if !startsWithTable(args, 2) || !args[1].isTable() || args[0].table().metatable() != nil {
		return declined
	}
	t.m.setMetatable(args[0].table(), args[1].table().public())
	return t.result(slot, args[0])
}

func rawEquals(t *thread, slot int, args []value) int {
	if len(args) < 2 {
		return declined
	}
	return t.result(slot, boolean(rawEqual(args[0], args[1])))
}

func rawGet(t *thread, slot int, args []value) int {
	if !startsWithTable(args, 2) {
		return declined
	}
	return t.result(slot, args[0].table().get(args[1]))
}

func rawSet(t *thread, slot int, args []value) int {
	if !startsWithTable(args, 3) || args[1].isNil() || !rawEqual(args[1], args[1]) {
		return declined
	}
	t.m.set(args[0].table(), args[1], args[2])
	return t.result(slot, args[0])
}

func selectArgs(t *thread, slot int, args []value) int {
	if argument(args, 0) == characters['#'] {
		return t.result(slot, integer(len(args)-1))
	}
	if i, ok := argument(args, 0).integer(); ok && i > 0 {
		return copy(t.stack[slot:], args[min(i, len(args)):])
	}
	return declined
}

func convertToNumber(t *thread, slot int, args []value) int {
	if len(args) != 1 {
		return declined
	}
	if n, ok := toNumber(args[0]); ok {
		return t.result(slot, number(n))
	}
	return t.result(slot, value{})
}

var keyToString = intern("__tostring")

func convertToString(t *thread, slot int, args []value) int {
	switch v := argument(args, 0); {
	case !v.isText() || !t.m.metamethod(v, keyToString).isNil():
		return declined
	case v.isNumber():
		return t.result(slot, t.join(args[:1], ""))
	default:
		return t.result(slot, v)
	}
}

var typeNames = func() (names [lua.LTChannel + 1]value) {
	for kind := range names {
		names[kind] = intern(lua.LValueType(kind).String())
	}
	return names
}()

func typeName(t *thread, slot int, args []value) int {
	if len(args) == 0 {
		return declined
	}
	return t.result(slot, typeNames[args[0].kind()])
}
