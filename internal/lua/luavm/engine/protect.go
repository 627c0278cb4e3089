package engine

import lua "github.com/yuin/gopher-lua"

// pcall has a frame that runs catchCode, and no Go frame, so that a coroutine can yield inside it.
// Below its one register, the function to call, lies the message handler or nil.

const maxCatches = 1000

var catchCode = [...]instruction{{op: opCatch}, {op: opCall, b: 1<<16 - 1, jump: lua.MultRet}, {op: opEndCatch}, {}}

func pcall(t *thread, slot int, args []value) int {
	if len(args) == 0 {
		return declined
	}
	return t.beginCatch(slot, len(args), value{})
}

func xpcall(t *thread, slot int, args []value) int {
	if len(args) < 2 {
		return declined
	}
	handler := args[1]
	if handler.isNil() {
		handler = falseValue() // to fail as a call of nil does
	}
	copy(args[1:], args[2:])
	return t.beginCatch(slot, len(args)-1, handler)
}

func (t *thread) beginCatch(slot, n int, handler value) int {
	catches := 1
	if t.catch != nil {
		catches += t.catch.catches
	}
	if catches > maxCatches {
		Raisef(&t.L, "stack overflow (pcall nested too deep)")
	}
	f := t.pushGo(slot)
	f.ip, f.base, f.outer, f.catches = &catchCode[0], slot+1, t.catch, catches
	t.stack[slot], t.top, t.catch = handler, slot+1+n, f
	return entered
}

func (t *thread) endCatch(f *frame) {
	t.stack[f.results], t.catch = trueValue(), f.outer
	t.finish(t.top - f.results)
}

// executeProtected is execute for frames that may be pcall's, after start unless that is nil.
// It returns a fault that none of them catches.
func (t *thread) executeProtected(floor *frame, start func()) *Fault {
	outer := t.m.running
	for {
		fault := attempt(&t.L, func() {
			if start != nil {
				start()
			}
			if t.frame() != floor {
				t.execute(floor, true)
			}
		})
		if fault == nil || fault.Abort != nil || depth(t.catch) <= depth(floor) {
			return fault
		}
		t.m.running, start = outer, nil
		if abort := t.catchFault(fault); abort != nil {
			return abort
		}
	}
}

// catchFault returns from the innermost pcall with an error, unless its message handler is aborted.
func (t *thread) catchFault(fault *Fault) (abort *Fault) {
	f := t.catch
	if handler := t.stack[f.results]; !handler.isNil() {
		outer := t.m.running
		if fault = t.handle(fault, handler); fault.Abort != nil {
			return fault
		}
		t.m.running = outer
	}
	t.fail(f, valueOf(fault.Value))
	return nil
}

func (t *thread) fail(catch *frame, v value) {
	t.unwind(catch)
	t.reg.cut(catch.LocalBase)
	t.stack[catch.results], t.stack[catch.results+1], t.catch = falseValue(), v, catch.outer
	t.finish(2)
}

var raiseCode = [...]instruction{{op: opRaise}, {}}

// raiseError is error.
func raiseError(t *thread, slot int, args []value) int {
	v := argument(args, 0)
	level, ok := optionalInteger(args, 1, 1)
	if !ok || v.isNumber() || v.isString() && len(v.text()) > 1024 {
		return declined
	}
	f := t.pushGo(slot)
	if at, _ := Level(&t.L, level); v.isString() && at.Line() >= 0 {
		v = newString(at.Where() + ": " + v.text())
	}
	f.ip, f.base, t.stack[slot] = &raiseCode[0], slot+1, v
	return entered
}

// raise needs no panic, which is slow, if no Go code stands between the error and a pcall.
func (t *thread) raise(f *frame) {
	v := t.stack[f.results]
	for t.catch != nil && f != t.catch && !f.toGo {
		f = f.parent()
	}
	if f != t.catch {
		Raise(v.public())
	}
	if t.stack[f.results].isNil() {
		t.fail(f, v)
	} else if abort := t.catchFault(&Fault{Value: v.public()}); abort != nil {
		panic(abort)
	}
}

// handle runs a message handler on top of the failed frames.
func (t *thread) handle(fault *Fault, handler value) *Fault {
	limit, failed := t.frameLimit, t.frame()
	t.frameLimit = maxFrames + 256 // the fault may be a stack overflow
	second := attempt(&t.L, func() { fault.Value = t.apply(handler, valueOf(fault.Value)).public() })
	if second != nil && second.Abort != nil {
		return second
	}
	t.frameLimit = limit
	if failed != nil {
		failed.above = nil // frames past the limit must not stay
	}
	if second != nil {
		fault.Value = lua.LString("error in error handling")
	}
	return fault
}

// Protect calls the function below the top nargs values and leaves its results in their place.
// After an error it leaves nothing, and returns the error's value, passed through handler unless that is nil. It does not catch an abort.
func Protect(L *lua.LState, nargs int, handler lua.LValue) (failure lua.LValue) {
	t, reg := threadOf(L), stateOf(L).reg
	base, slot, floor, outer := reg.top-nargs-1, t.free(), t.frame(), t.m.running
	t.load(slot, reg.array[base:reg.top])
	reg.cut(base)
	fault := attempt(L, func() { t.call(slot, nargs, lua.MultRet) })
	if fault == nil {
		t.m.pushAll(reg, t.stack[slot:t.top])
		return nil
	}
	if fault.Abort == nil && handler != nil {
		t.m.running = outer
		fault = t.handle(fault, valueOf(handler))
	}
	if fault.Abort != nil {
		panic(fault)
	}
	t.m.running = outer
	t.unwind(floor)
	reg.cut(base)
	return fault.Value
}
