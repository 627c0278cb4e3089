package engine

import (
	"math"
	"strings"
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

// AttachBuiltins is called once the standard library is in the globals.
func (m *Machine) AttachBuiltins() {
	for id, b := range builtins {
		if b.name == "" {
			continue
		}
		v := m.globals.value()
		for part := range strings.SplitSeq(b.name, ".") {
			v = v.table().get(newString(part))
		}
		v.function().builtin = builtin(id)
	}
	functionOf(m.NextIndex).builtin = builtinNextIndex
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
