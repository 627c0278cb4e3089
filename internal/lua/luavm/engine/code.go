package engine

import (
	"math"

	lua "github.com/yuin/gopher-lua"
)

// code is a prototype as one Machine runs it. It is translated at its first call.
type code struct {
	start  *instruction
	params int
	// quickSize is size if a call can be done in the dispatch loop, and otherwise more than any stack has.
	quickSize int
	size      int // registers

	proto     *lua.FunctionProto
	words     []uint32
	constants []value
	children  []*code
}

func newCode(p *lua.FunctionProto) *code {
	// Past the prototype's registers come one for a constant, and those for the call of an iterator.
	const spare = 4
	return &code{proto: p, params: int(p.NumParameters), size: int(p.NumUsedRegisters) + spare, quickSize: math.MaxInt32 / 2}
}

func (c *code) sealed() bool { return len(c.words) < len(c.proto.Code) }

type opcode uint8

// R is a register, K the instruction's constant. An instruction whose operands
// the dispatch loop cannot handle is done by thread.step, from its bytecode.
const (
	opStep opcode = iota // always left to step

	opMove       // a = b
	opMove2      // a = b; a+1 = c
	opConstant   // a = K
	opNils       // a to b = nil
	opGetUpvalue // a = upvalue n
	opSetUpvalue
	opClose // the upvalues from a on

	opGetGlobal // a = K of the environment
	opGetField  // a = b[K]
	opMethod    // a+1 = b; a = b[K]
	opGetItem   // a = b[K], where K is the index slot+1
	opGetIndex  // a = b[c]
	opSetGlobal // K of the environment = c
	opSetField  // a[K] = c
	opSetIndex  // a[b] = c
	opSetIndexK // a[b] = K
	opLength    // a = #b
	opNewTable
	opConcat // a = b .. up to c

	opAdd // a = b + c
	opSub
	opMul
	opDiv
	opMod
	opAddK // a = b + K
	opSubK
	opMulK
	opDivK
	opModK
	opKSub // a = K - b
	opKDiv
	opSquare
	opNegate
	opNot

	opJump
	opLoop // a jump backwards, at which a call can be interrupted
	// These jump if their test comes out as when.
	opTest
	opIsK // b is K, which is nil, true or false
	opEqual
	opEqualNumber
	opEqualString
	opLess
	opLessEqual
	opLessK
	opLessEqualK
	opGreaterK
	opGreaterEqualK

	opForPrepare
	opForLoop
	opIterate // a step of pairs or ipairs, or else a call of the iterator, which opIterated follows
	opIterated

	opCall // of a, with n arguments, for slot results; -1 stands for all
	opTailCall
	opReturn // n values from a on
	opReturnOne
	opVarargs // n of them, from a on

	// The frames of pcall, error and yield run these.
	opCatch
	opEndCatch
	opRaise
	opYield
)

type instruction struct {
	op      opcode
	when    bool
	a, b, c register
	pc      int32 // one past the word that it comes from
	jump    int32 // in bytes; an instruction that does not jump has its slot here
	k       value
	// An instruction with a name for a key caches the slot that the key has in shape.
	// If it adds the key to tables of that shape, grown is the shape that they get.
	shape, grown *shape
}

func (in *instruction) slot() int { return int(in.jump) }

// count is the n of the list of opcodes.
func (in *instruction) count() int { return int(int16(in.b)) }
