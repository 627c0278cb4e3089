package engine

import lua "github.com/yuin/gopher-lua"

// NewCoroutine returns a suspended coroutine that will run fn.
func (m *Machine) NewCoroutine(fn *lua.LFunction) *lua.LState {
	t := m.newThread()
	t.coroutine = true
	t.L.Push(fn)
	return t.L
}

// IsCoroutine reports whether L was made by NewCoroutine.
func IsCoroutine(L *lua.LState) bool { return threadOf(L).coroutine }

// Status returns the result of coroutine.status(co) when called on L.
func Status(L, co *lua.LState) string {
	switch t := threadOf(co); {
	case co == L:
		return "running"
	case co.Dead:
		return "dead"
	case t.active || !t.coroutine:
		return "normal"
	}
	return "suspended"
}

// Continue resumes co with the top nargs values of L, and replaces them with
// the n values that co yields or returns. It does not catch an abort.
func Continue(L, co *lua.LState, nargs int) (n int, fault *Fault) {
	t, s := threadOf(co), stateOf(co)
	m, outer := t.m, t.m.running
	if status := Status(L, co); status != "suspended" {
		return 0, &Fault{Value: lua.LString("cannot resume " + status + " coroutine")}
	}
	if outer.current != nil && outer.current.chain >= maxThreadChain {
		return 0, &Fault{Value: lua.LString("stack overflow (coroutines nested too deep)")}
	}
	t.enter()
	t.yieldNesting = m.nesting + 1
	fault = attempt(co, func() { t.proceed(L, nargs) })
	if fault != nil {
		if fault.abandoned {
			panic(fault)
		}
		co.Dead = true
		fault.inner += traceLines(co, 0, false)
	}
	m.running, t.caller, t.active = outer, nil, false
	if fault != nil {
		if fault.Abort != nil {
			panic(fault)
		}
		return 0, fault
	}
	first := 0
	if f := s.currentFrame; f == nil {
		co.Dead = true
	} else {
		first = f.LocalBase + argA(f.Fn.Proto.Code[f.Pc-1]) + 1
	}
	n = s.reg.top - first
	for _, v := range s.reg.array[first:s.reg.top] {
		L.Push(v)
	}
	clear(s.reg.array[first:s.reg.top])
	s.reg.top = first
	return n, nil
}

// proceed starts the coroutine, or finishes the call of yield at which it stopped.
func (t *thread) proceed(from *lua.LState, nargs int) {
	s := stateOf(t.L)
	f := s.currentFrame
	if f == nil {
		from.XMoveTo(t.L, nargs)
		t.L.Call(nargs, lua.MultRet)
		return
	}
	inst := f.Fn.Proto.Code[f.Pc-1]
	s.reg.top = f.LocalBase + argA(inst)
	from.XMoveTo(t.L, nargs)
	if wanted := argC(inst) - 1; wanted >= 0 {
		t.L.SetTop(argA(inst) + wanted)
	}
	t.run(t.L, nil)
}

// Rethrow raises a fault that Continue returned, keeping its frames for the traceback.
func Rethrow(fault *Fault) {
	if len(fault.inner) > 4096 {
		fault.inner = ""
	}
	panic(fault)
}
