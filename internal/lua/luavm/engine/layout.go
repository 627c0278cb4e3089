// Package engine runs Lua on gopher-lua's states, values and bytecode. It
// gives each state a dispatch loop that can be interrupted, and replaces the
// instructions, protected calls and coroutines in which gopher-lua departs
// from Lua 5.1. The other instructions are gopher-lua's own.
package engine

import (
	"context"
	"fmt"
	"math"
	"reflect"
	"sync"
	"unsafe"

	lua "github.com/yuin/gopher-lua"
)

// This file holds every use of unsafe. gopher-lua has no hooks, so the types
// below mirror its private ones; CheckLayout refuses a release in which they differ.

//go:linkname stockOps github.com/yuin/gopher-lua.jumpTable
var stockOps [lua.OP_NOP + 1]func(*lua.LState, uint32, *frame) int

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
	_            unsafe.Pointer
	currentFrame *frame
	_            bool
	uvcache      *upvalue
	hasErrorFunc bool
	mainLoop     func(*lua.LState, *frame)
	ctx          context.Context
	_            context.CancelFunc
}

type iface struct{ itab, data unsafe.Pointer }

type registry struct {
	array  []lua.LValue
	top    int
	growBy int
}

type frame struct {
	Idx                                                    int
	Fn                                                     *lua.LFunction
	Parent                                                 *frame
	Pc, Base, LocalBase, ReturnBase, NArgs, NRet, TailCall int
}

type frameStack struct {
	segments []*[lua.FramesPerSegment]frame
	segIdx   uint16
	segSp    uint8
}

type upvalue struct {
	next   *upvalue
	reg    *registry
	index  int
	value  lua.LValue
	closed bool
}

type table struct {
	Metatable lua.LValue
	array     []lua.LValue
	dict      map[lua.LValue]lua.LValue
	strdict   map[string]lua.LValue
	keys      []lua.LValue
	k2i       map[lua.LValue]int
}

func stateOf(L *lua.LState) *state   { return (*state)(unsafe.Pointer(L)) }
func tableOf(t *lua.LTable) *table   { return (*table)(unsafe.Pointer(t)) }
func (s *state) frames() *frameStack { return (*frameStack)(s.stack.data) }

func address(t *lua.LTable) uintptr { return uintptr(unsafe.Pointer(t)) }

// Seal fills in the private copy that a prototype keeps of its string
// constants. Call it once Constants is complete.
func Seal(p *lua.FunctionProto) {
	names := make([]string, len(p.Constants))
	for i, k := range p.Constants {
		if s, ok := k.(lua.LString); ok {
			names[i] = string(s)
		}
	}
	field := reflect.ValueOf(p).Elem().FieldByName("stringConstants")
	*(*[]string)(field.Addr().UnsafePointer()) = names
}

// smallNumbers holds the boxes of 0 to 255, which all Machines share and none writes.
var smallNumbers = func() (numbers [256]lua.LNumber) {
	for i := range numbers {
		numbers[i] = lua.LNumber(i)
	}
	return numbers
}()

// Number returns f as a Lua value. Numbers are allocated 32 at a time,
// which saves an allocation for each.
func (m *Machine) Number(f lua.LNumber) lua.LValue {
	box := &smallNumbers[uint8(int32(f))]
	if math.Float64bits(float64(*box)) != math.Float64bits(float64(f)) {
		if m.boxed == len(m.boxes) {
			m.boxes, m.boxed = make([]lua.LNumber, 32), 0
		}
		box = &m.boxes[m.boxed]
		m.boxed++
		*box = f
	}
	v := lua.LValue(lua.LNumber(0))
	(*iface)(unsafe.Pointer(&v)).data = unsafe.Pointer(box)
	return v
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
	actual := reflect.ValueOf(L).Elem()
	for mirror, original := range map[reflect.Type]reflect.Type{
		reflect.TypeFor[state]():      actual.Type(),
		reflect.TypeFor[registry]():   actual.FieldByName("reg").Type().Elem(),
		reflect.TypeFor[frame]():      actual.FieldByName("currentFrame").Type().Elem(),
		reflect.TypeFor[frameStack](): actual.FieldByName("stack").Elem().Type().Elem(),
		reflect.TypeFor[upvalue]():    reflect.TypeFor[lua.Upvalue](),
		reflect.TypeFor[table]():      reflect.TypeFor[lua.LTable](),
	} {
		for want := range mirror.Fields() {
			got, ok := original.FieldByName(want.Name)
			if want.Name != "_" && (!ok || got.Offset != want.Offset || got.Type.Size() != want.Type.Size()) {
				return changed(fmt.Sprintf("%v.%s differs", original, want.Name))
			}
		}
	}
	if names, _ := reflect.TypeFor[lua.FunctionProto]().FieldByName("stringConstants"); names.Type != reflect.TypeFor[[]string]() {
		return changed("its prototypes differ")
	}
	if stockOps[lua.OP_NOP] == nil {
		return changed("its instructions differ")
	}
	return nil
}
