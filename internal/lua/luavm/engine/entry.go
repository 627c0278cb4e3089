package engine

import lua "github.com/yuin/gopher-lua"

// This file has the ways in which gopher-lua calls the engine.

// enterFromGo is a state's main loop. LState.Call enters it with the callee's frame pushed.
func enterFromGo(L *lua.LState, f *callFrame) {
	t := ownThread(L)
	m, reg, results := t.m, &t.reg, f.ReturnBase
	t.setFrame(t.frame().parent())
	slot := t.free()
	foreign := m.foreign != nil && (t.frame() == nil || m.foreign.includes(t.frame().Fn))
	if foreign {
		defer t.failToForeign(m.running)
	}
	nargs := t.loadCall(slot, reg, f)
	reg.cut(results)
	t.call(slot, nargs, lua.MultRet)
	if foreign {
		m.handOver(t.stack[slot:t.top])
	}
	m.pushAll(reg, t.stack[slot:t.top])
	if t.frame() == nil {
		t.forget(0)
	}
}

// failToForeign makes an error fit for a foreign function's PCall.
func (t *thread) failToForeign(outer running) {
	switch r := recover().(type) {
	case nil:
	case *lua.ApiError:
		t.m.running = outer
		t.m.handOver([]value{valueOf(r.Object)})
		panic(r)
	case *Fault:
		if r.Abort == nil {
			t.m.running = outer
			t.m.handOver([]value{valueOf(r.Value)})
			r.throw()
		}
		panic(r)
	default:
		panic(r)
	}
}

// loadCall copies the function and the arguments of a frame that gopher-lua has set up, and returns their number.
func (t *thread) loadCall(slot int, reg *registry, f *callFrame) (nargs int) {
	fn, fixed := f.Fn, f.NArgs
	nargs = f.NArgs
	if !fn.IsG {
		fixed = min(fixed, int(fn.Proto.NumParameters))
		if fn.Proto.IsVarArg == 0 {
			nargs = fixed
		}
	}
	t.load(slot+1, reg.array[f.LocalBase:f.LocalBase+fixed])
	if nargs > fixed {
		t.load(slot+1+fixed, reg.array[f.LocalBase-(nargs-fixed):f.LocalBase])
	}
	t.stack[slot] = functionOf(fn).value()
	return nargs
}

func (m *Machine) pushAll(reg *registry, values []value) int {
	reg.reserve(len(values))
	for i, v := range values {
		reg.array[reg.top+i] = m.public(v)
	}
	reg.top += len(values)
	return len(values)
}

// A state that a Go module makes with NewThread has gopher-lua's own loop, which cannot use the engine's
// tables and upvalues. So the Code of a sealed prototype starts with a stub that hands the call to the engine.

const (
	stubReturn = 2
	stubResume = 3
	stubSize   = 4
)

var stubTarget = &lua.LFunction{IsG: true}

func init() {
	stubTarget.GFunction = func(L *lua.LState) int { return bridge(L, stateOf(L).currentFrame.Parent) }
}

func stub(p *lua.FunctionProto) []uint32 {
	spare := int(p.NumUsedRegisters) - 1
	return append(make([]uint32, 0, stubSize+len(p.Code)),
		encode(lua.OP_LOADK, spare, len(p.Constants), 0), encode(lua.OP_CALL, spare, 1, 0),
		encode(lua.OP_RETURN, spare, 0, 0), encode(lua.OP_CALL, spare, 0, 0))
}

// Forward is the body of a builtin that only the engine can run, such as pcall. It is
// for when gopher-lua's own loop calls that, or when its arguments have passed their checks.
func Forward(L *lua.LState) int {
	t := threadOf(L)
	return t.m.pushAll(stateOf(L).reg, t.forward(stateOf(L).reg, stateOf(L).currentFrame))
}

func (t *thread) forward(reg *registry, f *callFrame) []value {
	slot, floor, outer := t.free(), t.frame(), t.m.running
	if fault := attempt(&t.L, func() { t.call(slot, t.loadCall(slot, reg, f), lua.MultRet) }); fault != nil {
		if !fault.abandoned {
			t.m.running = outer
			t.unwind(floor)
			t.m.leaveEngine(valueOf(fault.Value))
		}
		fault.throw()
	}
	t.m.leaveEngine(t.stack[slot:t.top]...)
	return t.stack[slot:t.top]
}

func (m *Machine) leaveEngine(values ...value) {
	if m.foreign != nil {
		m.handOver(values)
	}
}

// bridge runs the call in frame f. If the module resumed L, the call may yield.
func bridge(L *lua.LState, f *callFrame) int {
	t, reg := threadOf(L), stateOf(L).reg
	if L.Parent == nil {
		return t.m.pushAll(reg, t.forward(reg, f))
	}
	co := t.m.newCoroutine(f.Fn)
	co.bridged = true
	nargs := co.loadCall(0, reg, f)
	return resumeBridged(L, co, co.stack[1:1+nargs])
}

func resumeBridged(L *lua.LState, co *thread, args []value) int {
	results, fault := co.resume(args)
	if fault != nil {
		co.m.leaveEngine(valueOf(fault.Value))
		fault.throw()
	}
	co.m.leaveEngine(results...)
	reg, f := stateOf(L).reg, stateOf(L).currentFrame
	L.SetTop(0)
	co.m.pushAll(reg, results)
	if co.L.Dead {
		f.Parent.Pc = stubReturn
		return len(results)
	}
	// The values of the next resume become the arguments of this function.
	reg.array[f.Base] = L.NewFunction(func(L *lua.LState) int {
		args := make([]value, L.GetTop())
		for i := range args {
			args[i] = valueOf(L.Get(i + 1))
		}
		return resumeBridged(L, co, args)
	})
	f.Parent.Pc, f.ReturnBase = stubResume, f.LocalBase
	return -1
}
