package engine

import (
	lua "github.com/yuin/gopher-lua"
)

// outcome is what a step asks of the loop around it.
type outcome uint8

const (
	proceed outcome = iota
	protect         // errors must now be caught
	suspend         // the coroutine has yielded
)

// execute runs until the frames above floor have returned, or the coroutine yields.
func (t *thread) execute(floor *frame, protected bool) {
	for !t.dispatch() {
		switch t.step() {
		case suspend:
			return
		case protect:
			if !protected {
				if fault := t.executeProtected(floor, nil); fault != nil {
					panic(fault)
				}
				return
			}
		}
		if t.frame() == floor {
			return
		}
	}
}

// step does the instruction at which dispatch stopped. Anything that it calls may move the stack.
func (t *thread) step() outcome {
	f := t.frame()
	if t.m.attention.Load() != 0 {
		t.attend()
	}
	in, r := f.ip, t.slot(f.base)
	a := f.base + in.a.index()
	f.ip, t.hops = in.next(), 0
	switch in.op {
	case opCall:
		t.begin(a, t.span(a+1, in.count()), in.slot(), in.a.index())
	case opTailCall:
		t.tailCall(a, t.span(a+1, in.count()), in.a.index())
	case opLoop, opForLoop:
		f.ip = in
	case opIterate:
		t.iterate(f, in)
	case opForPrepare:
		t.coerceLoop(a)
		f.ip = in
	case opVarargs:
		t.reserve(a + f.NArgs)
		f.ip = in

	case opNewTable:
		*r.at(in.a) = newTable(int(in.b), int(in.c)).value()
	case opGetGlobal:
		t.put(a, t.getField(tableOf(f.Fn.Env).value(), in, noOperand))
	case opGetField, opMethod:
		t.put(a, t.getField(*r.at(in.b), in, in.b.index()))
	case opGetItem:
		t.put(a, t.index(*r.at(in.b), in.k, in.b.index()))
	case opGetIndex:
		t.put(a, t.index(*r.at(in.b), *r.at(in.c), in.b.index()))
	case opSetGlobal:
		t.setField(tableOf(f.Fn.Env).value(), in, *r.at(in.c), noOperand)
	case opSetField:
		t.setField(*r.at(in.a), in, *r.at(in.c), in.a.index())
	case opSetIndex:
		t.assign(*r.at(in.a), *r.at(in.b), *r.at(in.c), in.a.index())
	case opSetIndexK:
		t.assign(*r.at(in.a), *r.at(in.b), in.k, in.a.index())

	case opConcat:
		t.put(a, t.concat(f.base, in.b.index(), in.c.index()))
	case opEqualString:
		f.branch(in, rawEqual(*r.at(in.b), in.k))
	case opEqual:
		f.branch(in, t.equal(*r.at(in.b), *r.at(in.c)))
	case opLess, opLessEqual:
		f.branch(in, t.compare(lua.OP_LT+int(in.op-opLess), *r.at(in.b), *r.at(in.c)))

	case opRaise:
		t.raise(f)
	case opCatch:
		return protect
	case opEndCatch:
		t.endCatch(f)
	case opYield:
		return suspend
	default:
		t.interpret(f, in, a)
	}
	return proceed
}

func (f *frame) branch(in *instruction, holds bool) {
	if holds == in.when {
		f.ip = in.target()
	}
}

func (t *thread) put(slot int, v value) { t.stack[slot] = v }

// live returns the end of the values that the next instruction may need. Registers past it can hold old ones.
func (t *thread) live() int {
	f := t.frame()
	in := f.ip
	switch a := f.base + in.a.index(); in.op {
	case opCall, opTailCall:
		return a + 1 + t.span(a+1, in.count())
	case opForLoop, opIterate:
		return a + 3
	case opLoop:
		if c := f.function().code; c.sealed() {
			return f.base + activeLocals(c.proto, f.Pc-1)
		}
	}
	return max(t.free(), t.top)
}

// span returns count, or if that stands for all, the number of values from first to the top.
func (t *thread) span(first, count int) int {
	if count < 0 {
		return t.top - first
	}
	return count
}

// interpret does an instruction from its bytecode.
func (t *thread) interpret(f *frame, in *instruction, a int) {
	c := f.function().code
	word := c.words[in.pc-1]
	b := argB(word)
	operand := func(arg int) value {
		if arg >= constantBit {
			return c.constants[arg-constantBit]
		}
		return t.stack[f.base+arg]
	}
	switch op := opcodeOf(word); op {
	case lua.OP_EQ, lua.OP_LT, lua.OP_LE:
		f.branch(in, t.compare(op, operand(b), operand(argC(word))))
	case lua.OP_CLOSURE:
		t.put(a, t.closure(f, c.children[argBx(word)], c.words[in.pc:]).value())
	case lua.OP_SETLIST:
		batch := argC(word)
		if batch == 0 {
			batch = int(c.words[in.pc])
		}
		if b == 0 {
			b = t.top - a - 1
		}
		t.stack[a].table().setList((batch-1)*lua.FieldsPerFlush, t.stack[a+1:a+1+b])
	case lua.OP_LEN:
		t.put(a, t.length(operand(b), b))
	case lua.OP_SELF:
		object, key := operand(b), operand(argC(word))
		t.put(a+1, object)
		t.put(a, t.index(object, key, b))
	case lua.OP_UNM:
		t.put(a, t.arithmetic(op, operand(b), operand(b), b, b))
	default:
		t.put(a, t.arithmetic(op, operand(b), operand(argC(word)), b, argC(word)))
	}
}

// setList stores the items of a constructor that follow the first offset.
func (t *table) setList(offset int, items []value) {
	if !t.native() {
		for i, v := range items {
			t.setInt(offset+i+1, v)
		}
		return
	}
	end := offset + len(items)
	if end > int(t.room) {
		t.resize(max(end, offset+offset/2))
	}
	copy(t.itemList()[offset:], items)
	t.count = uint32(end)
}

func (t *thread) coerceLoop(a int) {
	for i, role := range [...]string{"initial value", "limit", "step"} {
		n, ok := toNumber(t.stack[a+i])
		if !ok {
			Raisef(&t.L, "'for' %s must be a number", role)
		}
		t.stack[a+i] = number(n)
	}
}

// iterate takes one step of pairs or ipairs, or else calls the iterator.
func (t *thread) iterate(f *frame, in *instruction) {
	a := f.base + in.a.index()
	loop := t.stack[a : a+6]
	if loop[0].isFunction() && loop[1].isTable() && in.count() <= 2 {
		var key, v value
		slot, done := -1, false
		switch tb := loop[1].table(); loop[0].function().builtin {
		case builtinNext:
			key, v, slot, done = tb.next(loop[2])
		case builtinNextIndex:
			if i, ok := loop[2].integer(); ok {
				key, v, done = integer(i+1), tb.getInt(i+1), true
			}
		}
		if done {
			loop[1].n = kindTable<<32 | uint64(slot+1)
			loop[2], loop[3], loop[4] = key, key, v
			f.ip = in.target()
			if v.isNil() {
				f.ip = in.next().next()
			}
			return
		}
	}
	loop[3], loop[4], loop[5] = loop[0], loop[1], loop[2]
	t.begin(a+3, 2, in.count(), noOperand)
}
