package codegen

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/syntax"
)

// bare strips parentheses, for a place that takes one value anyway.
func bare(e *syntax.Expr) *syntax.Expr {
	for e.Kind == syntax.Paren {
		e = e.Left
	}
	return e
}

func is(e *syntax.Expr, operator string) bool {
	return (e.Kind == syntax.Binary || e.Kind == syntax.Unary) && e.Text == operator
}

// keyed picks the variant of a table instruction that takes a string key.
func keyed(op int, key *syntax.Expr) int {
	if key.Kind == syntax.String {
		return op + 1
	}
	return op
}

func flag(b bool) int {
	if b {
		return 1
	}
	return 0
}

// push puts one value of e in a new register.
func (g *generator) push(e *syntax.Expr) int {
	g.store(e, g.free)
	g.reserve(1)
	return g.free - 1
}

func (g *generator) inRegister(e *syntax.Expr) int {
	e = bare(e)
	if g.isLocal(e) {
		return g.register(e.Var)
	}
	return g.push(e)
}

// operand returns a register or a constant.
func (g *generator) operand(e *syntax.Expr) int {
	e = bare(e)
	if e.Kind == syntax.Number || e.Kind == syntax.String {
		if k := g.constant(e); k < constantBit {
			return k | constantBit
		}
	}
	return g.inRegister(e)
}

// pushList pushes exactly want values, or all. It returns how many, or all if
// only the running program can tell.
func (g *generator) pushList(list []*syntax.Expr, want int) int {
	for i, e := range list {
		switch {
		case i < len(list)-1 || !e.Spreads():
			g.push(e)
		case want == all:
			g.spread(e, all)
			return all
		default:
			g.spread(e, max(want-i, 0))
			return want
		}
	}
	if missing := want - len(list); missing > 0 {
		g.reserve(missing)
		g.emit(lua.OP_LOADNIL, g.free-missing, g.free-1, 0)
	}
	return len(list)
}

// spread pushes want values of a call or of `...`.
func (g *generator) spread(e *syntax.Expr, want int) {
	if e.Kind == syntax.Dots {
		g.emit(lua.OP_VARARG, g.free, want+1, 0)
	} else {
		g.call(lua.OP_CALL, e, want)
	}
	g.reserve(max(want, 0))
}

func (g *generator) call(op int, e *syntax.Expr, want int) {
	base, name := g.free, e.Text
	if e.Kind == syntax.Method {
		object := g.inRegister(e.Left)
		key := g.operand(&syntax.Expr{Kind: syntax.String, Line: e.Line, Text: e.Text})
		g.line, g.free = e.Line, base
		g.emit(lua.OP_SELF, base, object, key)
		g.reserve(2)
	} else {
		g.push(e.Left)
		name = calleeName(e.Left)
	}
	width := 0
	if g.pushList(e.List, all) != all {
		width = g.free - base
	}
	g.line, g.free = e.Line, base
	// gopher-lua's argument checks name the function from DbgCalls.
	g.proto.DbgCalls = append(g.proto.DbgCalls, lua.DbgCall{Name: name, Pc: g.pc()})
	g.emit(op, base, width, want+1)
}

func calleeName(e *syntax.Expr) string {
	switch {
	case e.Kind == syntax.Local || e.Kind == syntax.Global:
		return e.Text
	case e.Kind == syntax.Index && e.Right.Kind == syntax.String && e.Right.Text != "":
		return e.Right.Text
	}
	return "?"
}

// store puts one value of e in dst, which is a local or the first free register.
func (g *generator) store(e *syntax.Expr, dst int) {
	base := g.free
	e = bare(e)
	g.line = e.Line
	stepwise := e.Spreads() || e.Kind == syntax.Table || is(e, "and") || is(e, "or")
	switch {
	case stepwise && dst != base:
		g.emit(lua.OP_MOVE, dst, g.push(e), 0)
	case e.Spreads():
		g.spread(e, 1)
	case e.Kind == syntax.Table:
		g.table(e)
	case stepwise:
		g.logical(e)
	default:
		g.storeDirectly(e, dst)
	}
	g.free = base
}

func (g *generator) storeDirectly(e *syntax.Expr, dst int) {
	var op, b, c int
	switch e.Kind {
	case syntax.Nil:
		op, b = lua.OP_LOADNIL, dst
	case syntax.True, syntax.False:
		op, b = lua.OP_LOADBOOL, flag(e.Kind == syntax.True)
	case syntax.Number, syntax.String:
		op, b = lua.OP_LOADK, g.constant(e)
	case syntax.Global:
		op, b = lua.OP_GETGLOBAL, g.constant(e)
	case syntax.Local:
		op, b = lua.OP_MOVE, g.register(e.Var)
		if b < 0 {
			op, b = lua.OP_GETUPVAL, g.upvalue(e.Var)
		}
	case syntax.Index:
		op, b, c = keyed(lua.OP_GETTABLE, e.Right), g.inRegister(e.Left), g.operand(e.Right)
	case syntax.Unary:
		op, b = lua.OP_UNM+strings.IndexByte("-n#", e.Text[0]), g.inRegister(e.Left)
	case syntax.Closure:
		g.closure(e.Func, dst)
		return
	default:
		if i := strings.Index("+-*/%^", e.Text); i >= 0 {
			op, b, c = lua.OP_ADD+i, g.operand(e.Left), g.operand(e.Right)
		} else if e.Text == ".." {
			rest := e
			for b = g.free; is(rest, ".."); rest = rest.Right {
				g.push(rest.Left)
			}
			op, c = lua.OP_CONCAT, g.push(rest)
		} else {
			holds := g.jumpIf(true, e, nil)
			g.emit(lua.OP_LOADBOOL, dst, 0, 1)
			g.patchHere(holds...)
			op, b = lua.OP_LOADBOOL, 1
		}
	}
	g.line = e.Line
	g.emit(op, dst, b, c)
}

func (g *generator) closure(fn *syntax.Function, dst int) {
	inner := generate(g.proto.SourceName, fn)
	g.limit(len(g.proto.FunctionPrototypes), maxWide, "functions")
	g.emitWide(lua.OP_CLOSURE, dst, len(g.proto.FunctionPrototypes))
	g.proto.FunctionPrototypes = append(g.proto.FunctionPrototypes, inner.proto)
	for _, v := range inner.upvalues {
		if v.Owner == g.source {
			g.emit(lua.OP_MOVE, 0, g.register(v), 0)
		} else {
			g.emit(lua.OP_GETUPVAL, 0, g.upvalue(v), 0)
		}
	}
}

// logical leaves the value of `and` or `or` in the first free register.
func (g *generator) logical(e *syntax.Expr) {
	left, dst := bare(e.Left), g.free
	var toRight []int
	if is(e, "or") && is(left, "and") { // the test of `a and b or c` is never its value
		toRight, left = g.jumpIf(false, left.Left, nil), left.Right
	}
	g.store(left, dst)
	g.emit(lua.OP_TEST, dst, 0, flag(is(e, "or")))
	done := g.jump()
	g.patchHere(toRight...)
	g.store(e.Right, dst)
	g.patchHere(done)
}

// jumpIf emits code that jumps if e's truth equals when, and adds its jumps to the list.
func (g *generator) jumpIf(when bool, e *syntax.Expr, jumps []int) []int {
	base := g.free
	e = bare(e)
	switch {
	case e.Kind == syntax.True || e.Kind == syntax.False:
		if when != (e.Kind == syntax.True) {
			return jumps
		}
	case is(e, "not"):
		return g.jumpIf(!when, e.Left, jumps)
	case is(e, "or") && when, is(e, "and") && !when:
		return g.jumpIf(when, e.Right, g.jumpIf(when, e.Left, jumps))
	case is(e, "or"), is(e, "and"):
		decided := g.jumpIf(!when, e.Left, nil)
		jumps = g.jumpIf(when, e.Right, jumps)
		g.patchHere(decided...)
		return jumps
	case e.Kind == syntax.Binary && strings.ContainsAny(e.Text, "<=>"):
		g.compare(when, e)
	default:
		g.emit(lua.OP_TEST, g.inRegister(e), 0, flag(when))
	}
	g.free = base
	return append(jumps, g.jump())
}

func (g *generator) compare(when bool, e *syntax.Expr) {
	op, left, right := lua.OP_EQ, g.operand(e.Left), g.operand(e.Right)
	switch e.Text {
	case "~=":
		when = !when
	case "<", ">":
		op = lua.OP_LT
	case "<=", ">=":
		op = lua.OP_LE
	}
	if e.Text[0] == '>' {
		left, right = right, left
	}
	g.line = e.Line
	g.emit(op, flag(when), left, right)
}

func (g *generator) table(e *syntax.Expr) {
	names, items := 0, 0
	for _, item := range e.List {
		if item.Kind != syntax.Field {
			items++
		} else if item.Left.Kind == syntax.String {
			names++
		}
	}
	tb, batch := g.free, 0
	g.emit(lua.OP_NEWTABLE, tb, min(items, maxOperand), min(names, maxOperand))
	g.reserve(1)
	flush := func(count int) {
		batch++
		if batch <= maxOperand {
			g.emit(lua.OP_SETLIST, tb, count, batch)
		} else {
			g.emit(lua.OP_SETLIST, tb, count, 0)
			g.word(batch)
		}
		g.free = tb + 1
	}
	for i, item := range e.List {
		switch pending := g.free; {
		case item.Kind == syntax.Field:
			key, value := g.operand(item.Left), g.operand(item.Right)
			g.line, g.free = item.Line, pending
			g.emit(keyed(lua.OP_SETTABLE, item.Left), tb, key, value)
		case i == len(e.List)-1 && item.Spreads():
			g.spread(item, all)
			flush(0)
		default:
			last := g.push(item)
			if last-tb == lua.FieldsPerFlush {
				flush(lua.FieldsPerFlush)
			}
		}
	}
	if pending := g.free - tb - 1; pending > 0 {
		flush(pending)
	}
}
