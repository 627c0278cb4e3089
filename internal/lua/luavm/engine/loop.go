package engine

import (
	"slices"

	lua "github.com/yuin/gopher-lua"
)

func opcode(inst uint32) int { return int(inst >> 26) }
func argA(inst uint32) int   { return int(inst>>18) & 0xff }
func argB(inst uint32) int   { return int(inst & 0x1ff) }
func argC(inst uint32) int   { return int(inst>>9) & 0x1ff }
func argBx(inst uint32) int  { return int(inst & 0x3ffff) }
func argSBx(inst uint32) int { return argBx(inst) - 0x1ffff }

// constantBit marks an operand that names a constant and not a register.
const constantBit = 0x100

func (r *registry) set(i int, v lua.LValue) {
	r.array[i] = v
	if i >= r.top {
		r.top = i + 1
	}
}

func (r *registry) operand(f *frame, arg int) lua.LValue {
	if arg >= constantBit {
		return f.Fn.Proto.Constants[arg-constantBit]
	}
	return r.array[f.LocalBase+arg]
}

// run is the state's main loop. gopher-lua enters it for each call from Go,
// with the callee's frame already pushed, and it returns when that frame does.
func (t *thread) run(L *lua.LState, base *frame) {
	m, s := t.m, stateOf(L)
	m.Poll()
	if m.nesting >= maxNesting {
		Raisef(L, "stack overflow (builtins and metamethods nested too deep)")
	}
	if int(s.frames().segIdx) >= t.room {
		t.grow()
	}
	m.nesting++
	f := s.currentFrame
	caller, results := f.Parent, f.ReturnBase
	if f.Fn.IsG {
		m.reveal(f.Fn, s.reg, f.LocalBase, s.reg.top)
		s.finishGoCall(f, f.Fn.GFunction(L))
	} else {
		t.dispatch(L, base)
	}
	if caller != nil {
		m.reveal(caller.Fn, s.reg, results, s.reg.top)
	}
	m.nesting--
}

func (t *thread) dispatch(L *lua.LState, base *frame) {
	m, s := t.m, stateOf(L)
	reg, f := s.reg, s.currentFrame
	for {
		inst := f.Fn.Proto.Code[f.Pc]
		f.Pc++
		a := f.LocalBase + argA(inst)
		switch op := opcode(inst); op {
		case lua.OP_MOVE:
			reg.set(a, reg.array[f.LocalBase+argB(inst)])
		case lua.OP_LOADK:
			reg.set(a, f.Fn.Proto.Constants[argBx(inst)])
		case lua.OP_GETUPVAL:
			reg.set(a, f.Fn.Upvalues[argB(inst)].Value())
		case lua.OP_GETTABLE, lua.OP_GETTABLEKS:
			reg.set(a, index(L, reg.array[f.LocalBase+argB(inst)], reg.operand(f, argC(inst)), argB(inst)))
		case lua.OP_SELF:
			object := reg.array[f.LocalBase+argB(inst)]
			reg.set(a, index(L, object, reg.operand(f, argC(inst)), argB(inst)))
			reg.set(a+1, object)
		case lua.OP_SETTABLE, lua.OP_SETTABLEKS:
			m.assign(L, reg.array[a], reg.operand(f, argB(inst)), reg.operand(f, argC(inst)), argA(inst))
		case lua.OP_SETGLOBAL:
			m.assign(L, f.Fn.Env, f.Fn.Proto.Constants[argBx(inst)], reg.array[a], noOperand)
		case lua.OP_SETLIST:
			setList(reg, f, inst)
		case lua.OP_ADD, lua.OP_SUB, lua.OP_MUL, lua.OP_DIV, lua.OP_MOD, lua.OP_POW:
			left, right := reg.operand(f, argB(inst)), reg.operand(f, argC(inst))
			x, leftOK := left.(lua.LNumber)
			if y, ok := right.(lua.LNumber); ok && leftOK {
				reg.set(a, m.Number(arithmetic(op, x, y)))
			} else {
				reg.set(a, coerceArithmetic(L, op, left, right, argB(inst), argC(inst)))
			}
		case lua.OP_UNM:
			v := reg.operand(f, argB(inst))
			if x, ok := v.(lua.LNumber); ok {
				reg.set(a, m.Number(-x))
			} else {
				reg.set(a, coerceArithmetic(L, op, v, v, argB(inst), argB(inst)))
			}
		case lua.OP_LEN:
			reg.set(a, m.length(L, reg.operand(f, argB(inst)), argB(inst)))
		case lua.OP_CONCAT:
			reg.set(a, m.concat(L, f.LocalBase, argB(inst), argC(inst)))
		case lua.OP_JMP:
			m.Poll()
			f.Pc += argSBx(inst)
		case lua.OP_EQ, lua.OP_LT, lua.OP_LE:
			if compare(L, op, reg.operand(f, argB(inst)), reg.operand(f, argC(inst))) != (argA(inst) != 0) {
				f.Pc++
			}
		case lua.OP_FORPREP:
			prepareLoop(L, reg, a)
			f.Pc += argSBx(inst)
		case lua.OP_FORLOOP:
			m.Poll()
			step, limit := reg.array[a+2].(lua.LNumber), reg.array[a+1].(lua.LNumber)
			if i := reg.array[a].(lua.LNumber) + step; step > 0 && i <= limit || step <= 0 && i >= limit {
				v := m.Number(i)
				reg.array[a] = v
				reg.set(a+3, v)
				f.Pc += argSBx(inst)
			}
		case lua.OP_TFORLOOP:
			m.Poll()
			if !m.iterate(L, reg, f, inst) {
				stockOps[op](L, inst, base)
			}
		case lua.OP_CALL, lua.OP_TAILCALL:
			m.Poll()
			fn, ok := reg.array[a].(*lua.LFunction)
			if ok && !fn.IsG && op == lua.OP_CALL {
				if callee := s.enter(fn, f, inst); callee != nil {
					f = callee
					continue
				}
			} else if !ok {
				fn, ok = Metamethod(L, reg.array[a], "__call").(*lua.LFunction)
				if !ok {
					typeFault(L, "call", reg.array[a], argA(inst))
				}
			}
			if fn.IsG {
				top := reg.top
				if b := argB(inst); b != 0 {
					top = a + b
				}
				if fn == m.Yield && t.coroutine && m.nesting == t.yieldNesting {
					reg.top = top
					return
				}
				m.reveal(fn, reg, a, top)
				op = lua.OP_CALL // a RETURN follows each tail call
			}
			if int(s.frames().segIdx) >= t.room {
				t.grow()
			}
			stockOps[op](L, inst, base)
			f = s.currentFrame
		case lua.OP_RETURN:
			if (f == base || !s.leave(f, inst)) && stockOps[op](L, inst, base) == 1 {
				return
			}
			f = s.currentFrame
		case lua.OP_VARARG:
			reg.growBy = max(reg.growBy, len(reg.array)) // or passing long lists on takes quadratic time
			stockOps[op](L, inst, base)
		default:
			stockOps[op](L, inst, base)
		}
	}
}

func prepareLoop(L *lua.LState, reg *registry, a int) {
	for i, role := range [...]string{"initial value", "limit", "step"} {
		if _, ok := reg.array[a+i].(lua.LNumber); ok {
			continue
		}
		n, ok := ToNumber(reg.array[a+i])
		if !ok {
			Raisef(L, "'for' %s must be a number", role)
		}
		reg.array[a+i] = n
	}
	reg.array[a] = Of(L).Number(reg.array[a].(lua.LNumber) - reg.array[a+2].(lua.LNumber))
}

// iterate takes one step of pairs or ipairs without a call, if it can.
func (m *Machine) iterate(L *lua.LState, reg *registry, f *frame, inst uint32) bool {
	a := f.LocalBase + argA(inst)
	fn, ok := reg.array[a].(*lua.LFunction)
	if !ok && !callable(L, reg.array[a]) {
		typeFault(L, "call", reg.array[a], noOperand)
	}
	tb, isTable := reg.array[a+1].(*lua.LTable)
	if !ok || !isTable || argC(inst) > 2 {
		return false
	}
	var key, value lua.LValue
	switch i, isNumber := reg.array[a+2].(lua.LNumber); {
	case fn == m.Next:
		key, value, ok = m.Advance(tb, reg.array[a+2])
		if !ok {
			return false
		}
	case fn == m.NextIndex && isNumber:
		key, value = m.Number(i+1), GetInt(tb, int(i)+1)
	default:
		return false
	}
	if value != lua.LNil {
		reg.array[a+2], reg.array[a+3] = key, key
		reg.set(a+4, value)
		f.Pc += argSBx(f.Fn.Proto.Code[f.Pc])
	}
	f.Pc++
	return true
}

func setList(reg *registry, f *frame, inst uint32) {
	a, n, batch := f.LocalBase+argA(inst), argB(inst), argC(inst)
	if batch == 0 {
		batch = int(f.Fn.Proto.Code[f.Pc])
		f.Pc++
	}
	if n == 0 {
		n = reg.top - a - 1
	}
	tb, offset := reg.array[a].(*lua.LTable), (batch-1)*lua.FieldsPerFlush
	values := reg.array[a+1 : a+1+n]
	if t := tableOf(tb); len(t.array) == offset && offset+n < MaxArrayIndex {
		t.array = append(slices.Grow(t.array, n), values...)
		return
	}
	for i, v := range values {
		setInt(tb, offset+i+1, v)
	}
}
