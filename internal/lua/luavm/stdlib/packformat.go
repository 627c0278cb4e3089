package stdlib

import (
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

type packKind uint8

const (
	packSigned     packKind = iota
	packUnsigned            //
	packFloat               //
	packFixed               // a string of the field's size
	packCounted             // a string after its length, which has the field's size
	packTerminated          // a string before a zero byte
	packZero                // one byte of padding
	packNothing             // the option only aligns, or sets how later ones are read
)

// packField is one option of a format.
type packField struct {
	kind    packKind
	size    int
	padding int // zero bytes before it
}

// packFormat reads the format of string.pack. The native sizes and byte order
// are those of x86-64 on every machine, so that the nodes of a fleet agree.
type packFormat struct {
	L         *lua.LState
	rest      string
	bigEndian bool
	maxAlign  int
}

func newPackFormat(L *lua.LState) packFormat {
	return packFormat{L: L, rest: checkString(L, 1), maxAlign: 1}
}

// next reads a field that starts offset bytes into the data.
func (f *packFormat) next(offset int) packField {
	alignsOnly := f.rest[0] == 'X'
	kind, size := f.option()
	align := size
	if alignsOnly {
		next := packNothing
		if f.rest != "" {
			next, align = f.option()
		}
		if next == packFixed || align == 0 {
			argError(f.L, 1, "invalid next option for option 'X'")
		}
	}
	align = min(align, f.maxAlign)
	if align <= 1 || kind == packFixed {
		return packField{kind, size, 0}
	}
	if align&(align-1) != 0 {
		argError(f.L, 1, "format asks for alignment not power of 2")
	}
	return packField{kind, size, -offset & (align - 1)}
}

func (f *packFormat) option() (kind packKind, size int) {
	letter := f.rest[0]
	f.rest = f.rest[1:]
	if letter < 'a' {
		kind = packUnsigned
	}
	switch letter {
	case 'b', 'B':
		return kind, 1
	case 'h', 'H':
		return kind, 2
	case 'i', 'I':
		return kind, f.integerSize(4)
	case 'l', 'L', 'j', 'J', 'T':
		return kind, 8
	case 'f':
		return packFloat, 4
	case 'd', 'n':
		return packFloat, 8
	case 's':
		return packCounted, f.integerSize(8)
	case 'z':
		return packTerminated, 0
	case 'x':
		return packZero, 1
	case 'c':
		size = f.number(-1)
		if size < 0 {
			fail(f.L, "missing size for format option 'c'")
		}
		return packFixed, size
	case '<', '=', '>':
		f.bigEndian = letter == '>'
	case '!':
		f.maxAlign = f.integerSize(8)
	case ' ', 'X':
	default:
		fail(f.L, "invalid format option '%c'", letter)
	}
	return packNothing, 0
}

func (f *packFormat) number(fallback int) int {
	digits := len(f.rest) - len(strings.TrimLeft(f.rest, "0123456789"))
	if digits == 0 {
		return fallback
	}
	var n int64
	for _, digit := range []byte(f.rest[:digits]) {
		n = n*10 + int64(digit-'0')
		if n > math.MaxInt32 {
			argError(f.L, 1, "format result too large")
		}
	}
	f.rest = f.rest[digits:]
	return int(n)
}

func (f *packFormat) integerSize(fallback int) int {
	size := f.number(fallback)
	if size < 1 || size > 16 {
		fail(f.L, "integral size (%d) out of limits [1,16]", size)
	}
	return size
}

// place returns where byte i of a number, counted from the least significant, lies in a field.
func (f *packFormat) place(i, size int) int {
	if f.bigEndian {
		return size - 1 - i
	}
	return i
}
