package engine

import (
	"math"
	"slices"

	lua "github.com/yuin/gopher-lua"
)

// builtin numbers a function of the standard library that the engine runs on its own values.
// It takes the usual arguments only, and leaves any others, and so all errors, to the library's Go function.
type builtin uint8

const (
	builtinNext builtin = 1 + iota
	builtinNextIndex
	builtinWrapped
)

// A builtin puts its results on the stack from slot on, where it may write stackSlack values
// without a check. It returns their number, or one of these.
const (
	declined = -1 - iota // it has changed nothing
	entered              // it has pushed a frame, which will give the results
)

type builtinFunc func(t *thread, slot int, args []value) int

type namedBuiltin struct {
	name string
	run  builtinFunc
}

var builtins [256]namedBuiltin

func init() {
	copy(builtins[:], []namedBuiltin{
		builtinNext: {"next", next}, builtinNextIndex: {"", nextIndex}, builtinWrapped: {"", wrapped},
		{"assert", assert}, {"error", raiseError}, {"getmetatable", getMetatable}, {"ipairs", ipairs}, {"pairs", pairs}, {"pcall", pcall},
		{"rawequal", rawEquals}, {"rawget", rawGet}, {"rawset", rawSet}, {"select", selectArgs},
		{"setmetatable", setMetatable}, {"tonumber", convertToNumber}, {"tostring", convertToString},
		{"type", typeName}, {"unpack", unpack}, {"xpcall", xpcall},
		{"coroutine.resume", resume}, {"coroutine.yield", yield},
		{"math.abs", unary(math.Abs)}, {"math.ceil", unary(math.Ceil)}, {"math.cos", unary(math.Cos)},
		{"math.exp", unary(math.Exp)}, {"math.floor", floor}, {"math.max", maximum}, {"math.min", minimum},
		{"math.sin", unary(math.Sin)}, {"math.sqrt", unary(math.Sqrt)},
		{"string.byte", stringByte}, {"string.char", stringChar}, {"string.len", stringLen}, {"string.sub", stringSub},
		{"table.concat", tableConcat}, {"table.insert", tableInsert}, {"table.pack", tablePack},
		{"table.remove", tableRemove}, {"table.unpack", unpack},
	})
}

func (t *thread) result(slot int, v value) int {
	t.stack[slot] = v
	return 1
}

func argument(args []value, i int) value {
	if i < len(args) {
		return args[i]
	}
	return value{}
}

// optionalInteger is integer for an argument that may be left out.
func optionalInteger(args []value, i, fallback int) (int, bool) {
	if i >= len(args) || args[i].isNil() {
		return fallback, true
	}
	return args[i].integer()
}

func startsWithTable(args []value, least int) bool { return len(args) >= least && args[0].isTable() }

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

// items returns the part of a table's array that arguments i and i+1 name.
func items(args []value, i int) ([]value, bool) {
	if !startsWithTable(args, 1) || !args[0].table().native() {
		return nil, false
	}
	tb := args[0].table()
	first, firstOK := optionalInteger(args, i, 1)
	last, lastOK := optionalInteger(args, i+1, tb.length())
	if !firstOK || !lastOK || first < 1 || last < first-1 || last > int(tb.room) {
		return nil, false
	}
	return tb.itemList()[first-1 : last], true
}

func unpack(t *thread, slot int, args []value) int {
	const most = 4096
	list, ok := items(args, 1)
	if !ok || len(list) > most {
		return declined
	}
	t.reserve(slot + len(list))
	return copy(t.stack[slot:], list)
}

func tableConcat(t *thread, slot int, args []value) int {
	list, ok := items(args, 2)
	separator := argument(args, 1)
	if !ok || !separator.isNil() && !separator.isString() || slices.ContainsFunc(list, func(v value) bool { return !v.isText() }) {
		return declined
	}
	if separator.isNil() {
		return t.result(slot, t.join(list, ""))
	}
	return t.result(slot, t.join(list, separator.text()))
}

func tableInsert(t *thread, _ int, args []value) int {
	if !startsWithTable(args, 2) || len(args) > 3 {
		return declined
	}
	tb := args[0].table()
	end := tb.length() + 1
	position, ok := optionalInteger(args[:len(args)-1], 1, end)
	if !ok || len(args) == 3 && args[1].isNil() {
		return declined
	}
	if position < end {
		t.m.shift(tb, end, position)
	}
	t.m.setInt(tb, position, args[len(args)-1])
	return 0
}

func tablePack(t *thread, slot int, args []value) int { return t.result(slot, pack(args).value()) }

func tableRemove(t *thread, slot int, args []value) int {
	if !startsWithTable(args, 1) {
		return declined
	}
	tb := args[0].table()
	last := tb.length()
	position, ok := optionalInteger(args, 1, last)
	if !ok || position < 1 || position > last {
		return declined
	}
	removed := tb.getInt(position)
	t.m.setInt(tb, position, value{})
	t.m.shift(tb, position, last)
	return t.result(slot, removed)
}

func unary(f func(float64) float64) builtinFunc {
	return func(t *thread, slot int, args []value) int {
		if len(args) == 0 || !args[0].isNumber() {
			return declined
		}
		return t.result(slot, number(f(args[0].number())))
	}
}

func floor(t *thread, slot int, args []value) int {
	if len(args) == 0 || !args[0].isNumber() {
		return declined
	}
	return t.result(slot, number(math.Floor(args[0].number())))
}

func maximum(t *thread, slot int, args []value) int { return extreme(t, slot, args, 1) }
func minimum(t *thread, slot int, args []value) int { return extreme(t, slot, args, -1) }

func extreme(t *thread, slot int, args []value, sign float64) int {
	if len(args) == 0 {
		return declined
	}
	best := args[0]
	for _, v := range args {
		if !v.isNumber() {
			return declined
		}
		if v.number()*sign > best.number()*sign {
			best = v
		}
	}
	return t.result(slot, best)
}

func stringLen(t *thread, slot int, args []value) int {
	if !argument(args, 0).isString() {
		return declined
	}
	return t.result(slot, integer(len(args[0].text())))
}

func stringByte(t *thread, slot int, args []value) int {
	i, ok := optionalInteger(args, 1, 1)
	if !ok || !argument(args, 0).isString() || i < 1 || i > len(args[0].text()) || len(args) > 2 && args[2] != args[1] {
		return declined
	}
	return t.result(slot, integer(int(args[0].text()[i-1])))
}

func stringChar(t *thread, slot int, args []value) int {
	if code, ok := argument(args, 0).integer(); ok && len(args) == 1 && uint(code) < 256 {
		return t.result(slot, characters[code])
	}
	return declined
}

func stringSub(t *thread, slot int, args []value) int {
	first, firstOK := argument(args, 1).integer()
	last, lastOK := optionalInteger(args, 2, -1)
	if !firstOK || !lastOK || !args[0].isString() {
		return declined
	}
	s := args[0].text()
	if first < 0 {
		first += len(s) + 1
	}
	if last < 0 {
		last += len(s) + 1
	}
	first, last = max(first, 1), min(last, len(s))
	switch size := last - first + 1; {
	case size <= 0:
		return t.result(slot, emptyString)
	case size > 16 && size >= len(s)/4: // a smaller piece would keep too much alive
		return t.result(slot, newString(s[first-1:last]))
	}
	return t.result(slot, copyString(s[first-1:last]))
}

var emptyString = intern("")
