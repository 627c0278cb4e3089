package engine

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// Fault is a Lua error or an abort on its way up the stack.
type Fault struct {
	// Value is what Lua raised.
	Value lua.LValue
	// Raised says that the program asked for it, with error or assert.
	Raised bool
	// Abort is set if Lua may not catch the fault.
	Abort error
	// Machine.Call sets Message to Value as text, with file and line where they are
	// known, and Traceback to the Lua frames under the line "stack traceback:".
	Message, Traceback string

	inner     string // frames of the coroutines that the fault has left
	abandoned bool   // nothing may touch Lua while this fault unwinds
}

// Error also serves a Go module that catches a fault with PCall, before it has a Message.
func (f *Fault) Error() string { return cmp.Or(f.Message, f.Value.String()) }

// Unwrap returns nil for a Lua error.
func (f *Fault) Unwrap() error { return f.Abort }

func aborted(err error) *Fault { return &Fault{Value: lua.LString(err.Error()), Abort: err} }

// Throw raises v as a Lua error.
func Throw(v lua.LValue) { panic(&lua.ApiError{Type: lua.ApiErrorRun, Object: v}) }

var errRaised = errors.New("raised by the program")

// Raise is Throw for an error that the program asks for.
func Raise(v lua.LValue) { panic(&lua.ApiError{Type: lua.ApiErrorRun, Object: v, Cause: errRaised}) }

// Abort ends the Machine.Call in progress with err.
func Abort(err error) { panic(aborted(err)) }

// Raisef raises a message that starts with the position of the nearest Lua code.
func Raisef(L *lua.LState, format string, args ...any) {
	Throw(lua.LString(located(L, fmt.Sprintf(format, args...))))
}

func located(L *lua.LState, message string) string {
	if where := Where(L); where != "" {
		return where + ": " + message
	}
	return message
}

// attempt runs body and catches its fault. The frames stay as they were at
// the fault, for a traceback or a message handler.
func attempt(L *lua.LState, body func()) (fault *Fault) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case *Fault:
			fault = r
		case *lua.ApiError:
			fault = &Fault{Value: r.Object, Raised: errors.Is(r.Cause, errRaised)}
		default:
			fault = &Fault{Value: lua.LString(located(L, fmt.Sprint("a Go function panicked: ", r)))}
		}
	}()
	body()
	return nil
}

// call is L.Call with Lua's message for a value that cannot be called.
func call(L *lua.LState, nargs, nret int) {
	reg := stateOf(L).reg
	if fn := reg.array[reg.top-nargs-1]; !callable(L, fn) {
		Throw(lua.LString(fmt.Sprintf("attempt to call a %v value", fn.Type())))
	}
	L.Call(nargs, nret)
}

func callable(L *lua.LState, v lua.LValue) bool {
	if _, ok := v.(*lua.LFunction); ok {
		return true
	}
	_, ok := Metamethod(L, v, "__call").(*lua.LFunction)
	return ok
}

// Protect calls the function below the top nargs values and leaves its
// results in their place. After an error it leaves nothing, and returns the
// error's value, passed through handler unless that is nil. It does not catch an abort.
func Protect(L *lua.LState, nargs int, handler lua.LValue) (failure lua.LValue) {
	s, t := stateOf(L), threadOf(L)
	base, at, outer := s.reg.top-nargs-1, s.currentFrame, t.m.running
	s.hasErrorFunc = true // a Go module's PCall clears it
	fault := attempt(L, func() { call(L, nargs, lua.MultRet) })
	if fault == nil {
		return nil
	}
	if fault.Abort == nil && handler != nil {
		t.m.running = outer
		fault = t.handle(fault, handler)
	}
	if fault.Abort != nil {
		panic(fault)
	}
	t.m.running = outer
	s.unwind(at, base)
	return fault.Value
}

// handle runs a message handler on top of the failed frames.
func (t *thread) handle(fault *Fault, handler lua.LValue) *Fault {
	limit := t.frameLimit
	t.frameLimit = maxFrames + 256 // the fault may be a stack overflow
	second := attempt(t.L, func() { fault.Value = Apply(t.L, handler, fault.Value) })
	if second != nil && second.Abort != nil {
		return second
	}
	t.frameLimit, t.room = limit, 0
	if second != nil {
		fault.Value = lua.LString("error in error handling")
	}
	return fault
}

// unwind drops the frames above at and the registers from top on.
func (s *state) unwind(at *frame, top int) {
	for link := &s.uvcache; *link != nil; link = &(*link).next {
		if (*link).index >= top {
			for uv := *link; uv != nil; uv = uv.next {
				uv.value, uv.closed = uv.reg.array[uv.index], true
			}
			*link = nil
			break
		}
	}
	stack, segment, used := s.frames(), 0, 0
	if at != nil {
		segment, used = at.Idx/lua.FramesPerSegment, at.Idx%lua.FramesPerSegment+1
	}
	clear(stack.segments[segment+1 : stack.segIdx+1])
	stack.segIdx, stack.segSp = uint16(segment), uint8(used)
	s.currentFrame = at
	clear(s.reg.array[top:max(top, s.reg.top)])
	s.reg.top = top
}

// report fills in the texts of a fault that ended a Call, and empties the thread.
func (t *thread) report(fault *Fault, nesting int) *Fault {
	L, s := t.L, stateOf(t.L)
	fault.Traceback = "stack traceback:" + fault.inner + traceLines(L, 0, false)
	prefix := located(L, "")
	s.unwind(nil, 0)
	t.frameLimit, t.m.running = maxFrames, running{t, nesting}
	switch v := fault.Value.(type) {
	case lua.LString:
		fault.Message = string(v)
		if fault.Abort != nil {
			fault.Message = prefix + fault.Message
		}
	case lua.LNumber:
		fault.Message = prefix + FormatNumber(v)
	default:
		fault.Message = fmt.Sprintf("%s(error object is a %v value)", prefix, v.Type())
		if fields := plainFields(v); fields != "" {
			fault.Message = prefix + fields
		}
		if Metamethod(L, v, "__tostring") != lua.LNil {
			second := attempt(L, func() { fault.Message = prefix + ToString(L, v) })
			if second != nil && second.abandoned {
				return second
			}
			s.unwind(nil, 0)
			if second != nil && second.Abort != nil {
				fault.Abort, fault.Message = second.Abort, prefix+second.Abort.Error()
			}
		}
	}
	return fault
}

// Apply calls fn and returns its first result.
func Apply(L *lua.LState, fn lua.LValue, args ...lua.LValue) lua.LValue {
	L.Push(fn)
	for _, arg := range args {
		L.Push(arg)
	}
	call(L, len(args), 1)
	reg := stateOf(L).reg
	reg.top--
	return reg.array[reg.top]
}

// plainFields tells what a table that was raised as an error holds, as far as that is short text.
func plainFields(value lua.LValue) string {
	const most, longest = 8, 1000
	var fields []string
	if table, ok := value.(*lua.LTable); ok {
		Each(table, func(key, value lua.LValue) bool {
			name, named := Text(key)
			text, plain := Text(value)
			if value.Type() == lua.LTBool {
				text, plain = value.String(), true
			}
			if named && plain {
				fields = append(fields, name[:min(len(name), longest)]+" = "+text[:min(len(text), longest)])
			}
			return len(fields) < most
		})
	}
	return strings.Join(fields, ", ")
}
