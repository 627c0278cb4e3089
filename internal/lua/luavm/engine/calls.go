package engine

import (
	"fmt"

	lua "github.com/yuin/gopher-lua"
)

// maxNesting is for Go calling Lua calling Go. It bounds the Go stack.
const maxNesting = 1000

// A call has its function in a slot of the stack and its arguments above that. The results take their place.

// call runs a call to its end.
func (t *thread) call(slot, nargs, wanted int) {
	m, floor := t.m, t.frame()
	m.Poll()
	if m.nesting >= maxNesting {
		Raisef(&t.L, "stack overflow (builtins and metamethods nested too deep)")
	}
	m.nesting++
	if t.begin(slot, nargs, wanted, fromGo) {
		t.frame().toGo = true
		t.execute(floor, false)
	}
	m.nesting--
}

// apply calls fn and returns its first result.
func (t *thread) apply(fn value, args ...value) value {
	slot := t.free()
	t.reserve(slot + 1 + len(args))
	t.stack[slot] = fn
	for i, arg := range args {
		t.stack[slot+1+i] = arg
	}
	t.call(slot, len(args), 1)
	return t.stack[slot]
}

// begin starts a call, and reports whether that has a frame yet to run. Otherwise it is over.
func (t *thread) begin(slot, nargs, wanted, operand int) bool {
	if !t.stack[slot].isFunction() {
		nargs = t.insertHandler(slot, nargs, operand)
	}
	fn := t.stack[slot].function()
	if !fn.IsG {
		base := t.arrange(fn, slot, nargs)
		f := t.push()
		f.NRet, f.TailCall, f.toGo = wanted, 0, false
		f.start(fn, slot, base)
		return true
	}
	n := declined
	if fn.builtin != 0 {
		n = builtins[fn.builtin].run(t, slot, t.stack[slot+1:slot+1+nargs])
	}
	if n == declined {
		n = t.callGo(fn, slot, nargs)
	}
	if n == entered {
		t.frame().NRet = wanted
		return true
	}
	t.pad(slot, n, wanted)
	return false
}

// insertHandler makes the value in slot the first argument of its __call.
func (t *thread) insertHandler(slot, nargs, operand int) int {
	v := t.stack[slot]
	handler := t.m.metamethod(v, keyCall)
	if !handler.isFunction() {
		if operand == fromGo || t.frame().Fn.IsG {
			Throw(lua.LString(fmt.Sprintf("attempt to call a %v value", v.kind())))
		}
		t.typeFault("call", v, operand)
	}
	t.reserve(slot + nargs + 2)
	copy(t.stack[slot+1:], t.stack[slot:slot+nargs+1])
	t.stack[slot] = handler
	return nargs + 1
}

// arrange makes the arguments of a Lua function its first registers, and returns where those start.
func (t *thread) arrange(fn *function, slot, nargs int) (base int) {
	fn.adopt()
	c := fn.code
	if c.start == nil {
		c.translate()
	}
	base = slot + 1
	t.reserve(base + max(nargs, c.params) + c.size)
	t.pad(base, nargs, c.params)
	if c.proto.IsVarArg == 0 {
		return base
	}
	params := t.stack[base : base+c.params]
	varargs := t.stack[base+c.params : base+max(nargs, c.params)]
	base += max(nargs, c.params)
	for i, v := range params {
		t.stack[base+i], params[i] = v, value{}
	}
	t.stack[base+c.params] = value{}
	if c.proto.IsVarArg&lua.VarArgNeedsArg != 0 {
		t.stack[base+c.params] = pack(varargs).value()
	}
	return base
}

var keyCount = intern("n")

func pack(values []value) *table {
	tb := newTable(len(values), 1)
	tb.setList(0, values)
	tb.setField(keyCount, integer(len(values)), true)
	return tb
}

func (f *frame) start(fn *function, slot, base int) {
	f.Fn, f.ip = fn.public(), fn.code.start
	f.Pc, f.results, f.base, f.NArgs = 1, slot, base, base-slot-1-fn.code.params
}

// tailCall puts a Lua function in place of the running one. A Go function gets an ordinary call, which a return follows.
func (t *thread) tailCall(slot, nargs, operand int) {
	if !t.stack[slot].isFunction() {
		nargs = t.insertHandler(slot, nargs, operand)
	}
	f, fn := t.frame(), t.stack[slot].function()
	if fn.IsG {
		t.begin(slot, nargs, lua.MultRet, operand)
		return
	}
	copy(t.stack[f.results:], t.stack[slot:slot+1+nargs])
	f.start(fn, f.results, t.arrange(fn, f.results, nargs))
	f.TailCall = (f.TailCall + 1) & maxTailCalls
}

// pushGo adds the frame of the Go function in slot.
func (t *thread) pushGo(slot int) *frame {
	f := t.push()
	f.Fn, f.TailCall, f.toGo = t.stack[slot].function().public(), 0, false
	f.Base, f.LocalBase, f.base, f.results = t.reg.top, t.reg.top, slot, slot
	return f
}

// finish returns from the top frame, whose n results are in place.
func (t *thread) finish(n int) {
	f := t.frame()
	t.pad(f.results, n, f.NRet)
	t.setFrame(f.parent())
}

// callGo runs a function through gopher-lua's API, and returns the number of its results.
func (t *thread) callGo(fn *function, slot, nargs int) int {
	m, reg := t.m, &t.reg
	args := t.stack[slot+1 : slot+1+nargs]
	if m.foreign != nil && m.foreign.includes(fn.public()) {
		m.handOver(args)
	}
	f := t.pushGo(slot)
	reg.reserve(nargs)
	for i, arg := range args {
		reg.array[reg.top+i] = m.public(arg)
	}
	reg.top += nargs
	n := fn.public().GFunction(&t.L)
	yields := n < 0
	if yields {
		if !t.bridged || !t.mayYield() {
			Throw(lua.LString("attempt to yield from a Go function"))
		}
		n = reg.top - f.LocalBase
	}
	t.load(slot, reg.array[reg.top-n:reg.top])
	reg.cut(f.LocalBase)
	if yields {
		f.ip, f.NArgs = &yieldCode[0], n
		return entered
	}
	t.setFrame(f.parent())
	return n
}

// load puts values on the stack from slot on.
func (t *thread) load(slot int, values []lua.LValue) {
	t.reserve(slot + len(values))
	for i, v := range values {
		t.stack[slot+i] = valueOf(v)
	}
}

// Apply calls fn and returns its first result.
func Apply(L *lua.LState, fn lua.LValue, args ...lua.LValue) lua.LValue {
	t := threadOf(L)
	slot := t.free()
	t.load(slot+1, args)
	t.stack[slot] = valueOf(fn)
	t.call(slot, len(args), 1)
	return t.m.public(t.stack[slot])
}
