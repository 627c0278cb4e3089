// Package codegen turns a syntax tree into gopher-lua's bytecode.
//
// gopher-lua's own compiler gets multiple assignment, generic for, constant
// conditions, break out of a closure's scope and large table constructors
// wrong. This one is small enough to check, because it keeps one rule:
// temporaries form a stack above the locals, and a local is written only by
// the last instruction of an expression.
package codegen

import (
	"fmt"
	"math"
	"slices"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	"github.com/luat-go/luat-go/internal/lua/luavm/syntax"
)

const (
	maxLocals    = 200
	maxRegisters = 250
	maxUpvalues  = 255
	maxOperand   = 1<<9 - 1
	maxWide      = 1<<18 - 1
	maxJump      = maxWide >> 1
	constantBit  = 1 << 8
	all          = -1 // as a count of values
)

// generator compiles one function.
type generator struct {
	proto    *lua.FunctionProto
	source   *syntax.Function
	strings  map[string]int
	numbers  map[uint64]int
	locals   []local // by register
	upvalues []*syntax.Variable
	free     int // the first unused register
	line     int
	loop     *loop
	labels   map[*syntax.Stmt]int // where each starts
	gotos    map[int]*syntax.Stmt // each jump's label
}

type local struct {
	*syntax.Variable
	debug *lua.DbgLocalInfo
}

// Compile compiles source text, and returns its tree too. A mistake in the text is a *syntax.Error.
func Compile(file string, text []byte, dialect syntax.Dialect) (proto *lua.FunctionProto, tree *syntax.Function, err error) {
	if err := engine.CheckLayout(); err != nil {
		return nil, nil, err
	}
	defer syntax.Catch(&err)
	tree = syntax.Parse(file, text, dialect)
	return generate(file, tree).proto, tree, nil
}

func generate(file string, fn *syntax.Function) *generator {
	p := &lua.FunctionProto{SourceName: file, LineDefined: fn.Line, LastLineDefined: fn.EndLine}
	g := &generator{proto: p, source: fn, line: max(fn.Line, 1), strings: map[string]int{}, numbers: map[uint64]int{}}
	g.declare(fn.Params...)
	p.NumParameters = uint8(len(fn.Params))
	if fn.Variadic {
		p.IsVarArg = lua.VarArgIsVarArg
	}
	if fn.Arg != nil {
		g.declare(fn.Arg)
		if fn.Arg.Used && !fn.UsesDots {
			p.IsVarArg |= lua.VarArgHasArg | lua.VarArgNeedsArg
		}
	}
	g.reserve(0)
	g.labels, g.gotos = map[*syntax.Stmt]int{}, map[int]*syntax.Stmt{}
	g.statements(fn.Body)
	for jump, label := range g.gotos {
		g.patch(g.labels[label], jump)
	}
	g.line = fn.EndLine
	g.emit(lua.OP_RETURN, 0, 1, 0)
	g.endScope(0)

	p.NumUpvalues = uint8(len(g.upvalues))
	for _, v := range g.upvalues {
		p.DbgUpvalues = append(p.DbgUpvalues, v.Name)
	}
	p.Code, p.DbgSourcePositions = slices.Clone(p.Code), slices.Clone(p.DbgSourcePositions)
	p.Constants, p.DbgCalls = slices.Clone(p.Constants), slices.Clone(p.DbgCalls)
	engine.Seal(p)
	return g
}

func (g *generator) limit(n, most int, what string) {
	if n > most {
		panic(&syntax.Error{File: g.proto.SourceName, Line: g.line,
			Message: fmt.Sprintf("the function has more than %d %s; split it up", most, what)})
	}
}

func (g *generator) pc() int { return len(g.proto.Code) }

func (g *generator) word(w int) {
	g.proto.Code = append(g.proto.Code, uint32(w))
	g.proto.DbgSourcePositions = append(g.proto.DbgSourcePositions, g.line)
}

func (g *generator) emit(op, a, b, c int) { g.word(op<<26 | a<<18 | c<<9 | b) }

func (g *generator) emitWide(op, a, bx int) { g.word(op<<26 | a<<18 | bx) }

// jump emits a jump whose target is yet to be set.
func (g *generator) jump() int {
	g.emitWide(lua.OP_JMP, 0, 0)
	return g.pc() - 1
}

func (g *generator) patch(target int, jumps ...int) {
	for _, at := range jumps {
		distance := target - at - 1
		g.limit(max(distance, -distance), maxJump, "instructions in one block")
		g.proto.Code[at] |= uint32(distance + maxJump)
	}
}

func (g *generator) patchHere(jumps ...int) { g.patch(g.pc(), jumps...) }

// reserve takes n registers. One more is always counted: gopher-lua's tail
// call drops a frame's last register.
func (g *generator) reserve(n int) {
	g.free += n
	g.limit(g.free, maxRegisters, "values in use at once")
	g.proto.NumUsedRegisters = max(g.proto.NumUsedRegisters, uint8(g.free+2))
}

// declare names the registers that follow the locals, and frees all above them.
func (g *generator) declare(vars ...*syntax.Variable) {
	g.limit(len(g.locals)+len(vars), maxLocals, "local variables")
	for _, v := range vars {
		debug := &lua.DbgLocalInfo{Name: v.Name, StartPc: g.pc()}
		g.locals = append(g.locals, local{v, debug})
		g.proto.DbgLocals = append(g.proto.DbgLocals, debug)
	}
	g.free = len(g.locals)
	g.reserve(0)
}

func (g *generator) captured(from int) bool {
	return slices.ContainsFunc(g.locals[from:], func(l local) bool { return l.Captured })
}

// closeUpvalues gives closures their own copies of the locals from a register on.
func (g *generator) closeUpvalues(from int) {
	if g.captured(from) {
		g.emit(lua.OP_CLOSE, from, 0, 0)
	}
}

func (g *generator) endScope(from int) {
	for _, l := range g.locals[from:] {
		l.debug.EndPc = g.pc()
	}
	g.locals, g.free = g.locals[:from], from
}

// register returns v's register, or -1 if v belongs to an outer function.
func (g *generator) register(v *syntax.Variable) int {
	return slices.IndexFunc(g.locals, func(l local) bool { return l.Variable == v })
}

func (g *generator) isLocal(e *syntax.Expr) bool {
	return e.Kind == syntax.Local && e.Var.Owner == g.source
}

func (g *generator) upvalue(v *syntax.Variable) int {
	if i := slices.Index(g.upvalues, v); i >= 0 {
		return i
	}
	g.upvalues = append(g.upvalues, v)
	g.limit(len(g.upvalues), maxUpvalues, "upvalues")
	return len(g.upvalues) - 1
}

// constant returns the index of a Number's value, or else of e.Text.
func (g *generator) constant(e *syntax.Expr) int {
	if e.Kind == syntax.Number {
		return intern(g, g.numbers, math.Float64bits(e.Number), lua.LNumber(e.Number))
	}
	return intern(g, g.strings, e.Text, lua.LString(e.Text))
}

func intern[K comparable](g *generator, known map[K]int, key K, value lua.LValue) int {
	i, ok := known[key]
	if !ok {
		i = len(g.proto.Constants)
		g.limit(i, maxWide, "constants")
		known[key], g.proto.Constants = i, append(g.proto.Constants, value)
	}
	return i
}
