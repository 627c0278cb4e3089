// Package engine runs Lua behind gopher-lua's states and values.
//
// Inside, it has its own values, which hold numbers without allocating, its own
// tables, whose rows share a layout, and its own instructions, which each Machine
// translates from a shared prototype. Go functions see gopher-lua's API: their
// arguments and results are converted at the call.
//
// Only layout.go, value.go and pointers.go use unsafe.
package engine

import (
	"context"
	"fmt"
	"reflect"
	"sync"
	"unsafe"

	lua "github.com/yuin/gopher-lua"
)

// gopher-lua has no hooks, so the types below mirror its private ones.
// CheckLayout refuses a release in which they differ.

type iface struct{ itab, data unsafe.Pointer }

type state struct {
	G       *lua.Global
	Parent  *lua.LState
	Env     *lua.LTable
	Panic   func(*lua.LState)
	Dead    bool
	Options lua.Options

	_            int32
	reg          *registry
	stack        iface
	alloc        unsafe.Pointer
	currentFrame *callFrame
	_            bool
	_            unsafe.Pointer
	_            bool
	mainLoop     func(*lua.LState, *callFrame)
	ctx          context.Context
	_            context.CancelFunc
}

// registry is the stack that Go functions see.
type registry struct {
	array                []lua.LValue
	top, growBy, maxSize int
	alloc                unsafe.Pointer
	handler              iface
}

type callFrame struct {
	Idx                                                    int
	Fn                                                     *lua.LFunction
	Parent                                                 *callFrame
	Pc, Base, LocalBase, ReturnBase, NArgs, NRet, TailCall int
}

// plain is a table in gopher-lua's own format.
type plain struct {
	Metatable lua.LValue
	array     []lua.LValue
	dict      map[lua.LValue]lua.LValue
	strdict   map[string]lua.LValue
	keys      []lua.LValue
	k2i       map[lua.LValue]int
}

// table is an LTable in the engine's format, which gopher-lua's methods take to be
// empty. Unless native reports true, only Metatable, shape and flags may be read.
type table struct {
	Metatable lua.LValue
	_         []lua.LValue
	_, _      unsafe.Pointer
	shape     *shape // these three lie over plain.keys
	_         int
	flags     int
	_         unsafe.Pointer

	fields *value // one for each key of the shape
	items  *value // for the keys 1 to room
	count  uint32 // where the length was last seen
	room   uint32
}

// function is an LFunction. That of a Lua function has no use for
// GFunction, and its Upvalues are empty, so the engine keeps its own data there.
type function struct {
	IsG     bool
	builtin builtin
	Env     *lua.LTable
	Proto   *lua.FunctionProto
	code    *code // nil until the engine first meets the function
	cells   **cell
	_, _    int
}

func stateOf(L *lua.LState) *state           { return (*state)(unsafe.Pointer(L)) }
func functionOf(fn *lua.LFunction) *function { return (*function)(unsafe.Pointer(fn)) }
func (fn *function) public() *lua.LFunction  { return (*lua.LFunction)(unsafe.Pointer(fn)) }
func (t *table) public() *lua.LTable         { return (*lua.LTable)(unsafe.Pointer(t)) }
func (t *plain) public() *lua.LTable         { return (*lua.LTable)(unsafe.Pointer(t)) }
func (t *table) plain() *plain               { return (*plain)(unsafe.Pointer(t)) }
func (t *table) address() uintptr            { return uintptr(unsafe.Pointer(t)) }
func (t *thread) state() *state              { return (*state)(unsafe.Pointer(t)) }
func (t *thread) frame() *frame {
	return (*frame)(unsafe.Pointer((*state)(unsafe.Pointer(t)).currentFrame))
}
func (t *thread) setFrame(f *frame) {
	(*state)(unsafe.Pointer(t)).currentFrame = (*callFrame)(unsafe.Pointer(f))
}
func (f *frame) parent() *frame          { return (*frame)(unsafe.Pointer(f.Parent)) }
func (f *frame) function() *function     { return (*function)(unsafe.Pointer(f.Fn)) }
func (f *frame) public() *callFrame      { return (*callFrame)(unsafe.Pointer(f)) }
func (s *shape) dictionary() *dictionary { return (*dictionary)(unsafe.Pointer(s)) }

// tableOf is exempt from the pointer check because a plain table is shorter than the type.
//
//go:nocheckptr
func tableOf(t *lua.LTable) *table { return (*table)(unsafe.Pointer(t)) }

// ownThread returns nil for a state that a Go module made with NewThread.
func ownThread(L *lua.LState) *thread {
	if stateOf(L).stack.data != unsafe.Pointer(L) {
		return nil
	}
	return (*thread)(unsafe.Pointer(L))
}

// callStack lets gopher-lua push and pop a thread's frames. F is its private type of frame.
type callStack[F any] struct{ t thread }

func (s *callStack[F]) Push(pushed F) {
	base := s.t.free()
	f := s.t.push()
	index := f.Idx
	f.callFrame = *(*callFrame)(unsafe.Pointer(&pushed))
	f.Idx, f.base = index, base
}

func (s *callStack[F]) Pop() *F {
	f := s.t.frame()
	s.t.setFrame(f.parent())
	return (*F)(unsafe.Pointer(f))
}

func (s *callStack[F]) Last() *F        { return (*F)(unsafe.Pointer(s.t.frame())) }
func (s *callStack[F]) At(index int) *F { return (*F)(unsafe.Pointer(s.t.frameAt(index))) }
func (s *callStack[F]) SetSp(size int)  { s.t.unwind(s.t.frameAt(size - 1)) }
func (s *callStack[F]) Sp() int         { return depth(s.t.frame()) }
func (s *callStack[F]) IsEmpty() bool   { return s.t.frame() == nil }
func (s *callStack[F]) IsFull() bool    { return false }
func (s *callStack[F]) FreeAll()        {}

// callStackFor infers F from a method that returns one.
func callStackFor[F any](func(*lua.LState) *F) any { return (*callStack[F])(nil) }

var callStackType = sync.OnceValue(func() unsafe.Pointer {
	field, _ := reflect.TypeFor[lua.LState]().FieldByName("stack")
	stack := reflect.New(field.Type)
	stack.Elem().Set(reflect.ValueOf(callStackFor((*lua.LState).RemoveCallerFrame)))
	return (*iface)(stack.UnsafePointer()).itab
})

// wire makes t.L a working state with the globals of another.
func (t *thread) wire(model *lua.LState) {
	from, s := stateOf(model), t.state()
	s.G, s.Env, s.Options, s.alloc = from.G, from.Env, from.Options, from.alloc
	s.reg, s.stack = &t.reg, iface{callStackType(), unsafe.Pointer(t)}
	t.reg = registry{growBy: 32, maxSize: maxStack, alloc: from.alloc, handler: iface{from.reg.handler.itab, unsafe.Pointer(t)}}
}

// CheckLayout fails if gopher-lua's private types differ from their mirrors.
// Nothing else in this package may be used unless it succeeds.
var CheckLayout = sync.OnceValue(func() error { return checkLayout(lua.NewState(stateOptions())) })

// checkLayout takes a *lua.LState, or a stand-in from a test.
func checkLayout(L any) (err error) {
	changed := func(detail any) error {
		return fmt.Errorf("luat-go cannot use this version of github.com/yuin/gopher-lua (%v); pin v1.1.2 in go.mod, and build again", detail)
	}
	defer func() {
		if r := recover(); r != nil { // reflect panics if a field is gone, or is of another kind
			err = changed(r)
		}
	}()
	type publicFunction struct {
		IsG       bool
		Env       *lua.LTable
		Proto     *lua.FunctionProto
		GFunction lua.LGFunction
		Upvalues  []*lua.Upvalue
	}
	actual := reflect.ValueOf(L).Elem()
	for mirror, original := range map[reflect.Type]reflect.Type{
		reflect.TypeFor[state]():          actual.Type(),
		reflect.TypeFor[registry]():       actual.FieldByName("reg").Type().Elem(),
		reflect.TypeFor[callFrame]():      actual.FieldByName("currentFrame").Type().Elem(),
		reflect.TypeFor[plain]():          reflect.TypeFor[lua.LTable](),
		reflect.TypeFor[publicFunction](): reflect.TypeFor[lua.LFunction](),
	} {
		if mirror.Size() != original.Size() {
			return changed(fmt.Sprintf("%v differs", original))
		}
		for want := range mirror.Fields() {
			got, ok := original.FieldByName(want.Name)
			if want.Name != "_" && (!ok || got.Offset != want.Offset || got.Type.Size() != want.Type.Size()) {
				return changed(fmt.Sprintf("%v.%s differs", original, want.Name))
			}
		}
	}
	callStackType()
	return nil
}
