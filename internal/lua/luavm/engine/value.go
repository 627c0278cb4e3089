package engine

import (
	"hash/maphash"
	"math"
	"unique"
	"unsafe"
	"weak"

	lua "github.com/yuin/gopher-lua"
)

// value is a Lua value inside the engine. The zero value is nil.
//
// A number has p == &marks.number and its bits in n. Any other value has in p the data word
// of its LValue, and its kind in the upper half of n. The kinds are signalling NaNs, which
// no arithmetic makes, so n alone tells a table from a number. A string has its hash in the lower half.
type value struct {
	p unsafe.Pointer
	n uint64
}

const (
	kindBoolean = 0x7ff00001 + iota
	kindString
	kindTable // the kinds from here on are objects, equal by address
	kindFunction
	kindUserdata
	kindThread
	kindOther // p is the canonical copy of an LValue of another type

	quietNaN = 1 << 51
	// maxHashed is the size of the longest string that is hashed when it is made, and not when it is a key.
	maxHashed = 48
)

var marks = struct {
	number, dead byte
	no, yes      lua.LBool
}{yes: true}

var seed = maphash.MakeSeed()

func number(f float64) value      { return value{unsafe.Pointer(&marks.number), math.Float64bits(f)} }
func integer(i int) value         { return number(float64(i)) }
func falseValue() value           { return value{unsafe.Pointer(&marks.no), kindBoolean << 32} }
func trueValue() value            { return value{unsafe.Pointer(&marks.yes), kindBoolean << 32} }
func (t *table) value() value     { return value{unsafe.Pointer(t), kindTable << 32} }
func (fn *function) value() value { return value{unsafe.Pointer(fn), kindFunction << 32} }

func boolean(b bool) value {
	if b {
		return trueValue()
	}
	return falseValue()
}

func (v value) isNil() bool      { return v.p == nil }
func (v value) isNumber() bool   { return v.p == unsafe.Pointer(&marks.number) }
func (v value) isBoolean() bool  { return v.n>>32 == kindBoolean }
func (v value) isString() bool   { return v.n>>32 == kindString }
func (v value) isTable() bool    { return v.n>>32 == kindTable }
func (v value) isFunction() bool { return v.n>>32 == kindFunction }
func (v value) isUserdata() bool { return v.n>>32 == kindUserdata }
func (v value) isThread() bool   { return v.n>>32 == kindThread }
func (v value) isObject() bool   { return v.n>>32-kindTable <= kindOther-kindTable }
func (v value) truth() bool      { return v.p != nil && v.p != unsafe.Pointer(&marks.no) }

func (v value) number() float64          { return math.Float64frombits(v.n) }
func (v value) text() string             { return *(*string)(v.p) }
func (v value) function() *function      { return (*function)(v.p) }
func (v value) userdata() *lua.LUserData { return (*lua.LUserData)(v.p) }
func (v value) state() *lua.LState       { return (*lua.LState)(v.p) }

//go:nocheckptr
func (v value) table() *table { return (*table)(v.p) }

// markNumber makes v a number without giving it a value.
func (v *value) markNumber() { v.p = unsafe.Pointer(&marks.number) }

// dead stands for an object that was a key. It keeps the key's place without keeping the object alive.
func (v value) dead() value { return value{unsafe.Pointer(&marks.dead), uint64(uintptr(v.p))} }

// deadKey is the dead form of a key in a plain table.
type deadKey uint64

func (deadKey) String() string       { return "dead key" }
func (deadKey) Type() lua.LValueType { return lua.LTNil }

// placeholder is public for a key that may be dead.
func (v value) placeholder() lua.LValue {
	if v.p == unsafe.Pointer(&marks.dead) {
		return deadKey(v.n)
	}
	return v.public()
}

// hash is the same for equal keys, and for a key and its dead form.
func (v value) hash() uint32 {
	bits := v.n
	switch {
	case v.isString():
		if len(v.text()) > maxHashed {
			return uint32(maphash.String(seed, v.text()))
		}
		return uint32(bits)
	case v.isObject():
		bits = uint64(uintptr(v.p))
	}
	return uint32((bits ^ bits>>32) * 0x9e3779b97f4a7c15 >> 32)
}

func rawEqual(a, b value) bool {
	if a.isNumber() {
		return b.isNumber() && a.number() == b.number()
	}
	return a.p == b.p || a.n == b.n && a.isString() && a.text() == b.text()
}

func stringAt(s *string) value {
	hash := uint32(len(*s))
	if len(*s) <= maxHashed {
		hash = uint32(maphash.String(seed, *s))
	}
	return value{unsafe.Pointer(s), kindString<<32 | uint64(hash)}
}

func newString(s string) value { return stringAt(&s) }

// intern returns the one copy of s that constants and shapes share, so that their addresses compare equal.
func intern(s string) value {
	handle := unique.Make(s)
	return stringAt(*(**string)(unsafe.Pointer(&handle)))
}

var characters = func() (all [256]value) {
	texts := new([256]string)
	for i := range all {
		texts[i] = string([]byte{byte(i)})
		all[i] = stringAt(&texts[i])
	}
	return all
}()

// copyString makes a string of s, in one allocation if it is short.
func copyString[S string | []byte](s S) value {
	switch {
	case len(s) == 1:
		return characters[s[0]]
	case len(s) <= 16:
		box := new(struct {
			text  string
			bytes [16]byte
		})
		box.text = unsafe.String(&box.bytes[0], copy(box.bytes[:], s))
		return stringAt(&box.text)
	case len(s) <= 48:
		box := new(struct {
			text  string
			bytes [48]byte
		})
		box.text = unsafe.String(&box.bytes[0], copy(box.bytes[:], s))
		return stringAt(&box.text)
	}
	return ownString(append([]byte(nil), s...))
}

// ownString makes a string of bytes that nothing else uses.
func ownString(bytes []byte) value {
	return newString(unsafe.String(unsafe.SliceData(bytes), len(bytes)))
}

func wordsOf(v lua.LValue) iface { return *(*iface)(unsafe.Pointer(&v)) }

// valueOf converts one of gopher-lua's values.
func valueOf(v lua.LValue) value {
	switch x := v.(type) {
	case lua.LNumber:
		n := number(float64(x))
		if math.IsNaN(float64(x)) {
			n.n |= quietNaN
		}
		return n
	case lua.LString:
		return stringAt((*string)(wordsOf(v).data))
	case *lua.LTable:
		return value{unsafe.Pointer(x), kindTable << 32}
	case lua.LBool:
		return boolean(bool(x))
	case *lua.LFunction:
		return value{unsafe.Pointer(x), kindFunction << 32}
	case *lua.LUserData:
		return value{unsafe.Pointer(x), kindUserdata << 32}
	case *lua.LState:
		return value{unsafe.Pointer(x), kindThread << 32}
	case *lua.LNilType, nil:
		return value{}
	}
	handle := unique.Make(v)
	return value{*(*unsafe.Pointer)(unsafe.Pointer(&handle)), kindOther << 32}
}

var (
	numberType = wordsOf(lua.LNumber(0)).itab
	tableType  = wordsOf((*lua.LTable)(nil)).itab
	kindTypes  = [...]unsafe.Pointer{
		wordsOf(lua.LTrue).itab, wordsOf(lua.LString("")).itab, wordsOf((*lua.LTable)(nil)).itab,
		wordsOf((*lua.LFunction)(nil)).itab, wordsOf((*lua.LUserData)(nil)).itab, wordsOf((*lua.LState)(nil)).itab,
	}
)

// hasNoMetatable is metatable() == nil in few enough steps for the dispatch loop.
func (t *table) hasNoMetatable() bool { return (*iface)(unsafe.Pointer(t)).itab != tableType }

// knownMetatable is metatable for a table that has one.
//
//go:nocheckptr
func (t *table) knownMetatable() *table { return (*table)((*iface)(unsafe.Pointer(t)).data) }

func (words iface) public() lua.LValue { return *(*lua.LValue)(unsafe.Pointer(&words)) }

// public converts v to one of gopher-lua's values.
func (v value) public() lua.LValue {
	switch kind := uint32(v.n>>32) - kindBoolean; {
	case kind < uint32(len(kindTypes)):
		return iface{kindTypes[kind], v.p}.public()
	case v.isNil():
		return lua.LNil
	case v.isNumber():
		if box := smallNumber(v.number()); box != nil {
			return iface{numberType, unsafe.Pointer(box)}.public()
		}
		return lua.LNumber(v.number())
	}
	return *(*lua.LValue)(v.p)
}

// smallNumbers holds boxes that all Machines share and none writes.
var smallNumbers = func() (numbers [1024]float64) {
	for i := range numbers {
		numbers[i] = float64(i)
	}
	return numbers
}()

func smallNumber(f float64) *float64 {
	if box := &smallNumbers[uint32(int32(f))%uint32(len(smallNumbers))]; math.Float64bits(*box) == math.Float64bits(f) {
		return box
	}
	return nil
}

// boxes allocates gopher-lua's numbers several at a time.
type boxes struct {
	chunk []float64
	used  int
}

// Number returns f as a Lua value.
func (b *boxes) Number(f lua.LNumber) lua.LValue {
	box := smallNumber(float64(f))
	if box == nil {
		if b.used == len(b.chunk) {
			b.chunk, b.used = make([]float64, min(2*b.used+2, 32)), 0
		}
		box = &b.chunk[b.used]
		b.used++
		*box = float64(f)
	}
	return iface{numberType, unsafe.Pointer(box)}.public()
}

func (b *boxes) public(v value) lua.LValue {
	if v.isNumber() {
		return b.Number(lua.LNumber(v.number()))
	}
	return v.public()
}

// weakValue is a value that does not keep its object alive.
type weakValue struct {
	object weak.Pointer[byte]
	rest   value
}

func (v value) weaken() weakValue { return weakValue{weak.Make((*byte)(v.p)), value{n: v.n}} }

// value returns nil if the object has been collected.
func (w weakValue) value() value {
	if !w.rest.isNil() {
		return w.rest
	}
	if p := w.object.Value(); p != nil {
		return value{unsafe.Pointer(p), w.rest.n}
	}
	return value{}
}
