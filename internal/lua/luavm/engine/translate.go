package engine

import lua "github.com/yuin/gopher-lua"

// translator picks for each word of bytecode the instruction that suits its operands.
type translator struct {
	*code
	out      []instruction
	pc       int         // of the next word
	starts   []int32     // for each word, its first instruction
	jumps    map[int]int // the word to which each instruction jumps
	targets  map[int]bool
	captures bool // some closure uses a local
}

func (c *code) translate() {
	words, constants := Bytecode(c.proto)
	c.words, c.constants = words, make([]value, len(constants))
	for i, k := range constants {
		if s, ok := k.(lua.LString); ok && len(s) <= maxHashed {
			c.constants[i] = intern(string(s))
		} else {
			c.constants[i] = valueOf(k)
		}
	}
	for _, p := range c.proto.FunctionPrototypes {
		c.children = append(c.children, newCode(p))
	}
	t := translator{code: c, out: make([]instruction, 0, len(words)+2), starts: make([]int32, len(words)+1), jumps: map[int]int{}}
	t.survey()
	for t.pc < len(words) {
		t.starts[t.pc] = int32(len(t.out))
		t.pc++
		t.word(words[t.pc-1])
	}
	t.starts[t.pc] = int32(len(t.out))
	t.emit(instruction{op: opReturn}) // so that every instruction that runs has a next
	for at, word := range t.jumps {
		t.out[at].jump = (t.starts[word] - int32(at)) * int32(instructionSize)
	}
	c.start = &t.out[0]
	if c.proto.IsVarArg == 0 {
		c.quickSize = c.size
	}
}

// operandWords returns how many of the words after the one at pc belong to it.
func (c *code) operandWords(pc int) int {
	switch word := c.words[pc]; {
	case opcodeOf(word) == lua.OP_CLOSURE:
		return int(c.proto.FunctionPrototypes[argBx(word)].NumUpvalues)
	case opcodeOf(word) == lua.OP_SETLIST && argC(word) == 0:
		return 1
	}
	return 0
}

func (t *translator) survey() {
	t.targets = map[int]bool{}
	for pc := 0; pc < len(t.words); pc += 1 + t.operandWords(pc) {
		switch word := t.words[pc]; opcodeOf(word) {
		case lua.OP_JMP, lua.OP_FORLOOP, lua.OP_FORPREP:
			t.targets[pc+1+argSBx(word)] = true
		case lua.OP_LOADBOOL:
			t.targets[pc+2] = t.targets[pc+2] || argC(word) != 0
		case lua.OP_CLOSURE:
			for _, source := range t.words[pc+1:][:t.operandWords(pc)] {
				t.captures = t.captures || opcodeOf(source) == lua.OP_MOVE
			}
		}
	}
}

func (t *translator) emit(in instruction) {
	in.pc, in.shape = int32(t.pc), noShape
	t.out = append(t.out, in)
}

func (t *translator) emitJump(in instruction, word int) {
	t.jumps[len(t.out)] = word
	t.emit(in)
}

func (t *translator) jumpTo(word int) {
	if word < t.pc {
		t.emitJump(instruction{op: opLoop}, word)
	} else {
		t.emitJump(instruction{op: opJump}, word)
	}
}

// constant returns the constant that an operand names, or nil for a register.
func (t *translator) constant(operand int) value {
	if operand < constantBit {
		return value{}
	}
	return t.constants[operand-constantBit]
}

// inRegister loads an operand that is a constant into the spare register.
func (t *translator) inRegister(operand int) register {
	if operand < constantBit {
		return registerAt(operand)
	}
	spare := registerAt(t.size - 1)
	t.emit(instruction{op: opConstant, a: spare, k: t.constant(operand)})
	return spare
}

// following returns the next word if it is an op that nothing jumps to.
func (t *translator) following(op int) (uint32, bool) {
	if t.pc < len(t.words) && opcodeOf(t.words[t.pc]) == op && !t.targets[t.pc] {
		return t.words[t.pc], true
	}
	return 0, false
}

func (t *translator) word(word uint32) {
	b, c := argB(word), argC(word)
	in := instruction{a: registerAt(argA(word)), b: registerAt(b), c: registerAt(c)}
	switch op := opcodeOf(word); op {
	case lua.OP_NOP:
		return
	case lua.OP_MOVE, lua.OP_MOVEN:
		in.op = opMove
		if second, ok := t.following(lua.OP_MOVE); ok && argA(second) == argA(word)+1 {
			in.op, in.c = opMove2, registerAt(argB(second))
			t.pc++
		}
	case lua.OP_LOADK:
		in.op, in.k = opConstant, t.constants[argBx(word)]
	case lua.OP_LOADBOOL:
		if c == 0 && t.comparesWith(word, boolean(b != 0)) {
			return
		}
		t.emit(instruction{op: opConstant, a: in.a, k: boolean(b != 0)})
		if c != 0 {
			t.jumpTo(t.pc + 1)
		}
		return
	case lua.OP_LOADNIL:
		if in.a == in.b && t.comparesWith(word, value{}) {
			return
		}
		in.op = opNils
		if in.a == in.b {
			in.op = opConstant
		}
	case lua.OP_GETUPVAL:
		in.op, in.b = opGetUpvalue, register(b)
	case lua.OP_SETUPVAL:
		in.op, in.b = opSetUpvalue, register(b)
	case lua.OP_CLOSE:
		in.op = opClose
	case lua.OP_GETGLOBAL:
		in.op, in.k = opGetGlobal, t.constants[argBx(word)]
	case lua.OP_SETGLOBAL:
		in.op, in.c, in.k = opSetGlobal, in.a, t.constants[argBx(word)]
	case lua.OP_GETTABLE, lua.OP_GETTABLEKS:
		t.get(&in, c)
	case lua.OP_SELF:
		if in.k = t.constant(c); in.k.isString() {
			in.op = opMethod
		}
	case lua.OP_SETTABLE, lua.OP_SETTABLEKS:
		t.set(&in, b, c)
	case lua.OP_CONCAT:
		in.op = opConcat
	case lua.OP_NEWTABLE:
		in.op, in.b, in.c = opNewTable, register(b), register(c)
	case lua.OP_ADD, lua.OP_SUB, lua.OP_MUL, lua.OP_DIV, lua.OP_MOD, lua.OP_POW:
		t.arithmetic(&in, op, b, c)
	case lua.OP_UNM, lua.OP_NOT, lua.OP_LEN:
		in.op, in.b = [...]opcode{opNegate, opNot, opLength}[op-lua.OP_UNM], t.inRegister(b)
	case lua.OP_JMP:
		t.jumpTo(t.pc + argSBx(word))
		return
	case lua.OP_EQ, lua.OP_LT, lua.OP_LE:
		t.branch(t.comparison(op, b, c), argA(word) != 0)
		return
	case lua.OP_TEST:
		t.branch(instruction{op: opTest, b: in.a}, c != 0)
		return
	case lua.OP_TESTSET:
		t.emitJump(instruction{op: opTest, b: in.b, when: c == 0}, t.pc+1)
		in.op = opMove
	case lua.OP_FORPREP:
		loop := t.pc + argSBx(word)
		t.emitJump(instruction{op: opForPrepare, a: in.a}, loop+1)
		return
	case lua.OP_FORLOOP:
		t.emitJump(instruction{op: opForLoop, a: in.a}, t.pc+argSBx(word))
		return
	case lua.OP_TFORLOOP:
		body := t.pc + 1 + argSBx(t.words[t.pc])
		t.emitJump(instruction{op: opIterate, a: in.a, b: register(c)}, body)
		t.emitJump(instruction{op: opIterated, a: in.a}, body)
		t.pc++
		return
	case lua.OP_CALL:
		in.op, in.b, in.jump = opCall, register(b-1), int32(c-1)
	case lua.OP_TAILCALL:
		t.leave()
		in.op, in.b, in.jump = opTailCall, register(b-1), lua.MultRet
	case lua.OP_RETURN:
		t.leave()
		in.op, in.b = opReturn, register(b-1)
		if b == 2 {
			in.op = opReturnOne
		}
	case lua.OP_VARARG:
		in.op, in.b = opVarargs, register(b-1)
	}
	t.emit(in)
	if in.op == opStep {
		t.pc += t.operandWords(t.pc - 1)
	}
}

func (t *translator) leave() {
	if t.captures {
		t.emit(instruction{op: opClose})
	}
}

func (t *translator) get(in *instruction, key int) {
	in.k = t.constant(key)
	switch i := int32(in.k.number()); {
	case in.k.isString():
		in.op = opGetField
	case i > 0 && in.k == integer(int(i)):
		in.op, in.jump = opGetItem, i-1
	default:
		in.op, in.c = opGetIndex, t.inRegister(key)
	}
}

func (t *translator) set(in *instruction, key, v int) {
	switch {
	case t.constant(key).isString():
		in.op, in.k, in.c = opSetField, t.constant(key), t.inRegister(v)
	case v >= constantBit:
		in.op, in.k, in.b = opSetIndexK, t.constant(v), t.inRegister(key)
	default:
		in.op, in.b = opSetIndex, t.inRegister(key)
	}
}

func (t *translator) arithmetic(in *instruction, op, b, c int) {
	left, right, offset := t.constant(b), t.constant(c), opcode(op-lua.OP_ADD)
	switch {
	case op == lua.OP_POW:
		if right == integer(2) && left.isNil() {
			in.op = opSquare
		}
	case right.isNumber():
		in.op, in.k, in.b = opAddK+offset, right, t.inRegister(b)
	case !right.isNil():
	case left.isNumber() && op != lua.OP_MOD:
		in.op, in.k, in.b = [...]opcode{opAddK, opKSub, opMulK, opKDiv}[offset], left, in.c
	default:
		in.op, in.b = opAdd+offset, t.inRegister(b)
	}
}

func (t *translator) comparison(op, b, c int) instruction {
	left, right, offset := t.constant(b), t.constant(c), opcode(op-lua.OP_LT)
	switch {
	case op == lua.OP_EQ && right.isNil() && !left.isNil():
		return t.comparison(op, c, b)
	case op == lua.OP_EQ && right.isNumber():
		return instruction{op: opEqualNumber, b: t.inRegister(b), k: right}
	case op == lua.OP_EQ && right.isString():
		return instruction{op: opEqualString, b: t.inRegister(b), k: right}
	case op == lua.OP_EQ:
		return instruction{op: opEqual, b: registerAt(b), c: registerAt(c)}
	case right.isNumber():
		return instruction{op: opLessK + offset, b: t.inRegister(b), k: right}
	case left.isNumber():
		return instruction{op: opGreaterK + offset, b: t.inRegister(c), k: left}
	case !left.isNil() && !right.isNil():
		return instruction{op: opStep}
	}
	return instruction{op: opLess + offset, b: t.inRegister(b), c: t.inRegister(c)}
}

// comparesWith joins the load of nil, true or false into a temporary with the comparison that follows it.
func (t *translator) comparesWith(load uint32, k value) bool {
	a := argA(load)
	word, ok := t.following(lua.OP_EQ)
	if !ok || argC(word) != a || argB(word) >= a || t.isLocal(a) {
		return false
	}
	t.pc++
	t.branch(instruction{op: opIsK, b: registerAt(argB(word)), k: k}, argA(word) != 0)
	return true
}

// isLocal reports whether a register may hold a variable. Only sealed code says so for certain.
func (t *translator) isLocal(register int) bool {
	return !t.sealed() || register < activeLocals(t.proto, t.pc)
}

// branch emits a test that runs the next word if it comes out as when, and otherwise skips that.
func (t *translator) branch(test instruction, when bool) {
	if jump, ok := t.following(lua.OP_JMP); ok && argSBx(jump) >= 0 {
		test.when = when
		t.emitJump(test, t.pc+1+argSBx(jump))
		t.pc++
		return
	}
	test.when = !when
	t.emitJump(test, t.pc+1)
}
