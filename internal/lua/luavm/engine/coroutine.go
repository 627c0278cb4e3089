package engine

import lua "github.com/yuin/gopher-lua"

const maxThreadChain = 200 // coroutines that resume one another

// A suspended coroutine has a frame for yield on top. Its NArgs values lie where its results will.
var yieldCode = [...]instruction{{op: opYield}, {}}

// NewCoroutine returns a suspended coroutine that will run fn.
func (m *Machine) NewCoroutine(fn *lua.LFunction) *lua.LState { return &m.newCoroutine(fn).L }

func (m *Machine) newCoroutine(fn *lua.LFunction) *thread {
	t := m.newThread(m.L)
	t.coroutine = true
	t.reserve(16)
	t.stack[0] = functionOf(fn).value()
	return t
}

// Wrap returns the result of coroutine.wrap.
func (m *Machine) Wrap(co *lua.LState) *lua.LFunction {
	fn := m.L.NewClosure(Forward, co)
	functionOf(fn).builtin = builtinWrapped
	return fn
}

// IsCoroutine reports whether L was made by NewCoroutine.
func IsCoroutine(L *lua.LState) bool { return ownThread(L) != nil && ownThread(L).coroutine }

// Status returns the result of coroutine.status(co) when called on L.
func Status(L, co *lua.LState) string {
	switch t := ownThread(co); {
	case co == L:
		return "running"
	case co.Dead:
		return "dead"
	case t == nil || t.active || !t.coroutine:
		return "normal"
	}
	return "suspended"
}

func (t *thread) mayYield() bool { return t.coroutine && t.m.nesting == t.yieldNesting }

func yield(t *thread, slot int, args []value) int {
	if !t.mayYield() {
		return declined
	}
	f := t.pushGo(slot)
	f.ip, f.NArgs = &yieldCode[0], len(args)
	for i, v := range args {
		t.stack[slot+i] = v
	}
	return entered
}

func resume(t *thread, slot int, args []value) int {
	if len(args) == 0 || !args[0].isThread() {
		return declined
	}
	f := t.pushGo(slot)
	results, fault := t.resumeOther(args[0].state(), args[1:])
	t.setFrame(f.parent())
	if t.stack[slot] = boolean(fault == nil); fault != nil {
		t.stack[slot+1] = valueOf(fault.Value)
		return 2
	}
	return 1 + t.take(slot+1, results)
}

// wrapped is the function that coroutine.wrap returns.
func wrapped(t *thread, slot int, args []value) int {
	f := t.pushGo(slot)
	results, fault := t.resumeOther(f.Fn.Upvalues[0].Value().(*lua.LState), args)
	if fault != nil {
		if text, ok := Text(fault.Value); ok {
			if where := (Frame{f.Parent}).Where(); where != "" {
				text = where + ": " + text
			}
			fault.Value = lua.LString(text)
		}
		if len(fault.inner) > 4096 {
			fault.inner = ""
		}
		panic(fault)
	}
	t.setFrame(f.parent())
	return t.take(slot, results)
}

// take moves values from another thread's stack.
func (t *thread) take(slot int, values []value) int {
	t.reserve(slot + len(values))
	for i, v := range values {
		values[i], t.stack[slot+i] = value{}, v
	}
	return len(values)
}

func (t *thread) resumeOther(co *lua.LState, args []value) ([]value, *Fault) {
	if other := ownThread(co); other != nil && other.coroutine && !other.active && !co.Dead {
		return other.resume(args)
	}
	return nil, &Fault{Value: lua.LString("cannot resume " + Status(&t.L, co) + " coroutine")}
}

// resume returns what the coroutine yields or returns, still on its stack. It does not catch an abort.
func (t *thread) resume(args []value) ([]value, *Fault) {
	m, outer := t.m, t.m.running
	if outer.current != nil && outer.current.chain >= maxThreadChain {
		return nil, &Fault{Value: lua.LString("stack overflow (coroutines nested too deep)")}
	}
	t.enter()
	m.nesting++
	t.yieldNesting = m.nesting
	fault := t.executeProtected(nil, func() {
		if f := t.frame(); f != nil {
			t.finish(t.take(f.results, args))
		} else if t.begin(0, t.take(1, args), lua.MultRet, fromGo) {
			t.frame().toGo = true
		}
	})
	if fault != nil {
		if fault.abandoned {
			panic(fault)
		}
		fault.inner += traceLines(&t.L, 0, false)
	}
	m.running, t.caller, t.active = outer, nil, false
	f := t.frame()
	t.L.Dead = fault != nil || f == nil
	switch {
	case fault != nil && fault.Abort != nil:
		panic(fault)
	case fault != nil:
		return nil, fault
	case f != nil:
		return t.stack[f.results : f.results+f.NArgs], nil
	}
	results := t.stack[:t.top]
	t.stack, t.used, t.bottom = nil, 0, nil
	return results, nil
}
