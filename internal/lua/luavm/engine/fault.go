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

// throw raises f again, in the form that gopher-lua's PCall knows unless it is an abort.
func (f *Fault) throw() {
	switch {
	case f.Abort != nil:
		panic(f)
	case f.Raised:
		Raise(f.Value)
	}
	Throw(f.Value)
}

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

func (t *thread) empty() {
	t.unwind(nil)
	t.reg.cut(0)
}

// report fills in the texts of a fault that ended a Call, and empties the thread.
func (t *thread) report(fault *Fault, nesting int) *Fault {
	L := &t.L
	fault.Traceback = "stack traceback:" + fault.inner + traceLines(L, 0, false)
	prefix := located(L, "")
	t.empty()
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
			t.empty()
			if second != nil && second.Abort != nil {
				fault.Abort, fault.Message = second.Abort, prefix+second.Abort.Error()
			}
		}
	}
	return fault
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
