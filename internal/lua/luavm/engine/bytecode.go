package engine

import lua "github.com/yuin/gopher-lua"

// Prototypes hold gopher-lua's bytecode. Messages and debug information refer to that,
// and so does the stored fingerprint of a migration, so it must not change.

func opcodeOf(word uint32) int { return int(word >> 26) }
func argA(word uint32) int     { return int(word>>18) & 0xff }
func argB(word uint32) int     { return int(word & 0x1ff) }
func argC(word uint32) int     { return int(word>>9) & 0x1ff }
func argBx(word uint32) int    { return int(word & 0x3ffff) }
func argSBx(word uint32) int   { return argBx(word) - 0x1ffff }

func encode(op, a, b, c int) uint32 { return uint32(op<<26 | a<<18 | c<<9 | b) }

// constantBit marks an operand that names a constant and not a register.
const constantBit = 0x100

// Seal completes a prototype. Its Code and Constants may then be read only through Bytecode.
func Seal(p *lua.FunctionProto) {
	p.Code = append(stub(p), p.Code...)
	p.Constants = append(p.Constants, stubTarget)
	for len(p.DbgSourcePositions) < stubSize {
		p.DbgSourcePositions = append(p.DbgSourcePositions, p.LastLineDefined)
	}
}

// Bytecode returns the instructions and the constants of a prototype.
func Bytecode(p *lua.FunctionProto) ([]uint32, []lua.LValue) {
	if last := len(p.Constants) - 1; last >= 0 && p.Constants[last] == stubTarget {
		return p.Code[stubSize:], p.Constants[:last]
	}
	return p.Code, p.Constants // gopher-lua compiled it, for a Go module
}
