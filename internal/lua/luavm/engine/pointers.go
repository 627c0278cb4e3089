package engine

import "unsafe"

// The dispatch loop checks no bounds: the translator knows a function's registers
// and jumps, and a shape a table's fields.

const (
	valueSize       = unsafe.Sizeof(value{})
	instructionSize = unsafe.Sizeof(instruction{})
)

// register is the distance of a register from the first, in bytes.
type register uint16

func registerAt(i int) register { return register(uintptr(i) * valueSize) }
func (r register) index() int   { return int(uintptr(r) / valueSize) }

func (v *value) at(r register) *value { return (*value)(unsafe.Add(unsafe.Pointer(v), r)) }
func (v *value) plus(i int) *value    { return (*value)(unsafe.Add(unsafe.Pointer(v), i*int(valueSize))) }
func (v *value) slice(n int) []value  { return unsafe.Slice(v, n) }
func at(index []uint32, i uint32) uint32 {
	return *(*uint32)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(index)), 4*uintptr(i)))
}
func first(values []value) *value { return unsafe.SliceData(values) }

func (t *thread) slot(i int) *value {
	return (*value)(unsafe.Add(unsafe.Pointer(unsafe.SliceData(t.stack)), i*int(valueSize)))
}

func (in *instruction) next() *instruction {
	return (*instruction)(unsafe.Add(unsafe.Pointer(in), instructionSize))
}

func (in *instruction) target() *instruction {
	return (*instruction)(unsafe.Add(unsafe.Pointer(in), in.jump))
}

func (fn *function) cell(i int) *cell {
	return *(**cell)(unsafe.Add(unsafe.Pointer(fn.cells), i*int(unsafe.Sizeof(fn.cells))))
}

func (fn *function) upvalues() []*cell { return unsafe.Slice(fn.cells, fn.Proto.NumUpvalues) }
