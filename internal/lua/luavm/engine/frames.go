package engine

import (
	"fmt"
	"iter"
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// Frame is one level of a call stack. The zero Frame stands for a function
// that left the stack by a tail call.
type Frame struct{ f *callFrame }

// Level returns a frame of L: 0 is the running function, 1 its caller.
func Level(L *lua.LState, level int) (Frame, bool) {
	for f := stateOf(L).currentFrame; f != nil && level >= 0; f = f.Parent {
		if level == 0 {
			return Frame{f}, true
		}
		if level <= f.TailCall {
			return Frame{}, true
		}
		level -= 1 + f.TailCall
	}
	return Frame{}, false
}

// Callers yields each frame of L and of the threads that led to L, innermost first.
func Callers(L *lua.LState) iter.Seq2[*lua.LState, Frame] {
	return func(yield func(*lua.LState, Frame) bool) {
		for {
			for f := stateOf(L).currentFrame; f != nil; f = f.Parent {
				if !yield(L, Frame{f}) {
					return
				}
			}
			t := ownThread(L)
			if t == nil || t.caller == nil {
				return
			}
			L = &t.caller.L
		}
	}
}

// Where returns "file:line" of the nearest Lua code, or "" if there is none.
func Where(L *lua.LState) string {
	for _, f := range Callers(L) {
		if where := f.Where(); where != "" {
			return where
		}
	}
	return ""
}

// NextMethod returns "m" if the result of the running Go function goes nowhere but into a call like f():m(), and otherwise "".
func NextMethod(L *lua.LState) string {
	t := ownThread(L)
	if t == nil {
		return ""
	}
	f := t.frame()
	caller := f.parent()
	if caller == nil || caller.Fn.IsG {
		return ""
	}
	in := caller.ip
	if in.op != opMethod || in.a != in.b || caller.base+in.a.index() != f.results || in.next().op != opCall && in.next().op != opTailCall {
		return ""
	}
	return in.k.text()
}

// Function returns the frame's function, or nil after a tail call.
func (f Frame) Function() *lua.LFunction {
	if f.f == nil {
		return nil
	}
	return f.f.Fn
}

// Line returns the line that is running, or -1 if the frame is not Lua's.
func (f Frame) Line() int {
	if f.f == nil || f.f.Fn.IsG {
		return -1
	}
	return f.f.Fn.Proto.DbgSourcePositions[max(f.f.Pc-1, 0)]
}

// Where returns "file:line", or "" if the frame is not Lua's.
func (f Frame) Where() string {
	if line := f.Line(); line >= 0 {
		return f.f.Fn.Proto.SourceName + ":" + strconv.Itoa(line)
	}
	return ""
}

// Name returns how the caller named the function, and the kind of that name:
// global, local, upvalue, field or method. Both are "" if unknown.
func (f Frame) Name() (kind, name string) {
	if f.f == nil || f.f.TailCall > 0 || f.f.Parent == nil || f.f.Parent.Fn.IsG {
		return "", ""
	}
	p, pc := f.f.Parent.Fn.Proto, f.f.Parent.Pc-1
	words, _ := Bytecode(p)
	if pc >= len(words) { // the caller is a stub
		return "", ""
	}
	switch opcodeOf(words[pc]) {
	case lua.OP_CALL, lua.OP_TAILCALL, lua.OP_TFORLOOP:
		return registerName(p, pc, argA(words[pc]))
	}
	return "", ""
}

// Local returns the name of the frame's nth local, counted from 1, or "".
func (f Frame) Local(n int) string {
	if f.Line() < 0 {
		return ""
	}
	return localName(f.f.Fn.Proto, f.f.Pc-1, n-1)
}

// Slot points to the nth argument in the frame of a Go function, until L next runs.
func (f Frame) Slot(L *lua.LState, n int) *lua.LValue {
	return &stateOf(L).reg.array[f.f.LocalBase+n-1]
}

// Value returns the frame's nth local. L must be a state that the engine made.
func (f Frame) Value(L *lua.LState, n int) lua.LValue { return f.slot(L, n).public() }

// SetValue assigns it. The hidden variables of a numeric for take numbers only.
func (f Frame) SetValue(L *lua.LState, n int, v lua.LValue) {
	if slot := f.slot(L, n); v.Type() == lua.LTNumber || !strings.HasPrefix(f.Local(n), "(for ") || !slot.isNumber() {
		*slot = valueOf(v)
	}
}

func (f Frame) slot(L *lua.LState, n int) *value {
	t := ownThread(L)
	if t == nil {
		return new(value)
	}
	return &t.stack[t.frameAt(f.f.Idx).base+n-1]
}

func activeLocals(p *lua.FunctionProto, pc int) (n int) {
	for _, local := range p.DbgLocals {
		if local.StartPc <= pc && pc < local.EndPc {
			n++
		}
	}
	return n
}

func localName(p *lua.FunctionProto, pc, register int) string {
	for _, local := range p.DbgLocals {
		if local.StartPc <= pc && pc < local.EndPc {
			if register == 0 {
				return local.Name
			}
			register--
		}
	}
	return ""
}

// registerName finds the variable from which a register got the value that it holds at pc.
func registerName(p *lua.FunctionProto, pc, register int) (kind, name string) {
	if name := localName(p, pc, register); name != "" {
		return "local", name
	}
	words, constants := Bytecode(p)
	writer, joined := -1, 0 // control flow may have skipped what lies before joined
	for i := 0; i < pc; i++ {
		inst := words[i]
		switch op := opcodeOf(inst); op {
		case lua.OP_JMP:
			if target := i + 1 + argSBx(inst); target <= pc {
				joined = max(joined, target)
			}
		case lua.OP_SETGLOBAL, lua.OP_SETUPVAL, lua.OP_SETTABLE, lua.OP_SETTABLEKS,
			lua.OP_EQ, lua.OP_LT, lua.OP_LE, lua.OP_TEST, lua.OP_CLOSE:
		default:
			spreads := op == lua.OP_CALL || op == lua.OP_VARARG || op == lua.OP_LOADNIL
			if argA(inst) == register || spreads && argA(inst) < register {
				writer = i
				if i < joined {
					writer = -1
				}
			}
			if op == lua.OP_CLOSURE {
				i += int(p.FunctionPrototypes[argBx(inst)].NumUpvalues)
			} else if op == lua.OP_SETLIST && argC(inst) == 0 {
				i++
			}
		}
	}
	if writer < 0 {
		return "", ""
	}
	inst, key := words[writer], "?"
	switch op := opcodeOf(inst); op {
	case lua.OP_GETGLOBAL:
		return "global", constants[argBx(inst)].String()
	case lua.OP_GETUPVAL:
		return "upvalue", p.DbgUpvalues[argB(inst)]
	case lua.OP_MOVE:
		return registerName(p, writer, argB(inst))
	case lua.OP_GETTABLE, lua.OP_GETTABLEKS, lua.OP_SELF:
		if c := argC(inst); op != lua.OP_GETTABLE && c >= constantBit {
			key = constants[c-constantBit].String()
		} else if op != lua.OP_GETTABLE && opcodeOf(words[writer-1]) == lua.OP_LOADK {
			key = constants[argBx(words[writer-1])].String()
		}
		if op == lua.OP_SELF {
			return "method", key
		}
		return "field", key
	}
	return "", ""
}

// typeFault raises "attempt to ...", naming the operand's variable if it can.
func (t *thread) typeFault(action string, v value, operand int) {
	if f := t.frame(); operand >= 0 && operand < constantBit {
		if kind, name := registerName(f.Fn.Proto, f.Pc-1, operand); kind != "" {
			Raisef(&t.L, "attempt to %s %s '%s' (a %v value)", action, kind, name, v.kind())
		}
	}
	Raisef(&t.L, "attempt to %s a %v value", action, v.kind())
}

// Traceback returns what debug.traceback shows of L, from a level outwards.
func Traceback(L *lua.LState, level int) string {
	return "stack traceback:" + traceLines(L, level, true)
}

func traceLines(L *lua.LState, level int, withBuiltins bool) string {
	const head, tail = 12, 10
	var frames []Frame
	for f := stateOf(L).currentFrame; f != nil; f = f.Parent {
		if level <= 0 && (withBuiltins || !f.Fn.IsG) {
			frames = append(frames, Frame{f})
		}
		level -= 1 + f.TailCall
	}
	var out strings.Builder
	for i := 0; i < len(frames); i++ {
		if i == head && len(frames) > head+tail {
			out.WriteString("\n\t...")
			i = len(frames) - tail
		}
		out.WriteString("\n\t" + frames[i].describe())
		if frames[i].f.TailCall > 0 {
			out.WriteString("\n\t(tail call): ?")
		}
	}
	return out.String()
}

func (f Frame) describe() string {
	where, fn := f.Where(), f.Function()
	if fn.IsG {
		where = "[C]"
	}
	switch _, name := f.Name(); {
	case name != "":
		return fmt.Sprintf("%s: in function '%s'", where, name)
	case fn.IsG:
		return where + ": ?"
	case fn.Proto.LineDefined == 0:
		return where + ": in main chunk"
	}
	return fmt.Sprintf("%s: in function <%s:%d>", where, fn.Proto.SourceName, fn.Proto.LineDefined)
}
