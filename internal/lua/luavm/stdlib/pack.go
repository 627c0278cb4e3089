package stdlib

import (
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

const maxUnpacked = 1 << 19 // results, as for unpack of a table

func (lib *stringLib) packSize(L *lua.LState) int {
	f, total := newPackFormat(L), 0
	for f.rest != "" {
		lib.m.Poll()
		field := f.next(total)
		if field.kind == packCounted || field.kind == packTerminated {
			argError(L, 1, "variable-length format")
		}
		if field.size > math.MaxInt32-total-field.padding {
			argError(L, 1, "format result too large")
		}
		total += field.padding + field.size
	}
	return push(L, integer(lib.m, total))
}

func (lib *stringLib) pack(L *lua.LState) int {
	f, out := newPackFormat(L), builder{L: L, m: lib.m}
	for n := 2; f.rest != ""; {
		lib.m.Poll()
		field := f.next(len(out.text))
		out.repeat(0, field.padding)
		if field.kind == packZero || field.kind == packNothing {
			out.repeat(0, field.size)
			continue
		}
		f.write(&out, field, n)
		n++
	}
	return push(L, out.result())
}

// write packs argument n.
func (f *packFormat) write(out *builder, field packField, n int) {
	L, width := f.L, field.size*8
	require := func(ok bool, problem string) {
		if !ok {
			argError(L, n, problem)
		}
	}
	switch field.kind {
	case packSigned:
		x := checkInt64(L, n)
		require(x>>(width-1) == x>>63, "integer overflow")
		f.writeBits(out, uint64(x), byte(x>>63), field.size)
	case packUnsigned:
		x := uint64(checkInt64(L, n))
		require(x>>width == 0, "unsigned overflow")
		f.writeBits(out, x, 0, field.size)
	case packFloat:
		x := checkNumber(L, n)
		bits := math.Float64bits(x)
		if field.size == 4 {
			bits = uint64(math.Float32bits(float32(x)))
		}
		f.writeBits(out, bits, 0, field.size)
	case packFixed:
		s := checkString(L, n)
		require(len(s) <= field.size, "string longer than given size")
		out.add(s)
		out.repeat(0, field.size-len(s))
	case packCounted:
		s := checkString(L, n)
		require(uint64(len(s))>>width == 0, "string length does not fit in given size")
		f.writeBits(out, uint64(len(s)), 0, field.size)
		out.add(s)
	default:
		s := checkString(L, n)
		require(strings.IndexByte(s, 0) < 0, "string contains zeros")
		out.add(s)
		out.repeat(0, 1)
	}
}

func checkInt64(L *lua.LState, n int) int64 {
	x := checkNumber(L, n)
	if x != math.Trunc(x) || x < -1<<63 || x >= 1<<63 {
		argError(L, n, "number has no integer representation")
	}
	return int64(x)
}

// writeBits writes size bytes. Those past the eighth are the extension.
func (f *packFormat) writeBits(out *builder, bits uint64, extension byte, size int) {
	out.repeat(extension, size)
	field := out.text[len(out.text)-size:]
	for i := range min(size, 8) {
		field[f.place(i, size)] = byte(bits >> (8 * i))
	}
}

func (lib *stringLib) unpack(L *lua.LState) int {
	f, data := newPackFormat(L), checkString(L, 2)
	at, top := fromStart(optInt(L, 3, 1), data)-1, L.GetTop()
	if at < 0 || at > len(data) {
		argError(L, 3, "initial position out of string")
	}
	take := func(size uint64) string {
		if size > uint64(len(data)-at) {
			argError(L, 2, "data string too short")
		}
		at += int(size)
		return data[at-int(size) : at]
	}
	fits := engine.Reserve(L, min(len(f.rest)+1, maxUnpacked))
	for f.rest != "" {
		lib.m.Poll()
		if !fits || L.GetTop()-top >= maxUnpacked-1 {
			fail(L, "stack overflow (too many results)")
		}
		field := f.next(at)
		take(uint64(field.padding))
		switch bytes := take(uint64(field.size)); field.kind {
		case packSigned, packUnsigned:
			L.Push(float(lib.m, float64(f.readInteger(bytes, field.kind == packSigned))))
		case packFloat:
			L.Push(float(lib.m, f.readFloat(bytes)))
		case packFixed:
			L.Push(part(data, bytes))
		case packCounted:
			L.Push(part(data, take(uint64(f.readInteger(bytes, false)))))
		case packTerminated:
			text, _, ended := strings.Cut(data[at:], "\x00")
			if !ended {
				argError(L, 2, "unfinished string for format 'z'")
			}
			L.Push(part(data, text))
			at += len(text) + 1
		}
	}
	L.Push(integer(lib.m, at+1))
	return L.GetTop() - top
}

func (f *packFormat) readInteger(field string, signed bool) (x int64) {
	size := len(field)
	for i := range min(size, 8) {
		x |= int64(field[f.place(i, size)]) << (8 * i)
	}
	var extension byte
	if signed {
		unused := max(64-8*size, 0)
		x = x << unused >> unused
		extension = byte(x >> 63)
	}
	for i := 8; i < size; i++ {
		if field[f.place(i, size)] != extension {
			fail(f.L, "%d-byte integer does not fit into Lua Integer", size)
		}
	}
	return x
}

func (f *packFormat) readFloat(field string) float64 {
	bits := uint64(f.readInteger(field, false))
	x := math.Float64frombits(bits)
	if len(field) == 4 {
		x = float64(math.Float32frombits(uint32(bits)))
	}
	return x
}
