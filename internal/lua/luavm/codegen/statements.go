package codegen

import (
	"slices"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/syntax"
)

type loop struct {
	firstLocal int
	breaks     []int
}

func (g *generator) statements(list []*syntax.Stmt) {
	for _, s := range list {
		g.line = s.Line
		g.statement(s)
		g.free = len(g.locals)
	}
}

func (g *generator) block(body []*syntax.Stmt, vars ...*syntax.Variable) {
	first := len(g.locals)
	g.declare(vars...)
	g.statements(body)
	g.closeUpvalues(first)
	g.endScope(first)
}

func (g *generator) statement(s *syntax.Stmt) {
	switch s.Kind {
	case syntax.Declare:
		g.pushList(s.Values, len(s.Vars))
		g.declare(s.Vars...)
	case syntax.DeclareFunc:
		g.declare(s.Vars...)
		g.store(s.Values[0], g.free-1)
	case syntax.Assign:
		g.assign(s)
	case syntax.Evaluate:
		g.spread(s.Values[0], 0)
	case syntax.Do:
		g.block(s.Body)
	case syntax.If:
		g.conditional(s.Branches)
	case syntax.Return:
		g.returnValues(s)
	case syntax.Break:
		g.closeUpvalues(g.loop.firstLocal)
		g.loop.breaks = append(g.loop.breaks, g.jump())
	case syntax.Goto:
		if s.Leaves != nil {
			g.closeUpvalues(g.register(s.Leaves))
		}
		g.gotos[g.jump()] = s.Target
	case syntax.Label:
		g.labels[s] = g.pc()
	default:
		outer := g.loop
		g.loop = &loop{firstLocal: len(g.locals)}
		g.loopStatement(s)
		g.patchHere(g.loop.breaks...)
		g.endScope(g.loop.firstLocal)
		g.loop = outer
	}
}

// place is the evaluated left side of an assignment.
type place struct {
	*syntax.Expr
	object, key int
}

func (g *generator) assign(s *syntax.Stmt) {
	g.limit(len(s.Targets), maxLocals, "targets in one assignment")
	places := make([]place, len(s.Targets))
	for i, target := range s.Targets {
		places[i].Expr = target
		if target.Kind == syntax.Index {
			places[i].object = g.stable(target.Left, s.Targets, g.inRegister)
			places[i].key = g.stable(target.Right, s.Targets, g.operand)
		}
	}
	switch first, value := places[0], s.Values[0]; {
	case len(places) > 1 || len(s.Values) > 1:
		base := g.free
		g.pushList(s.Values, len(places))
		for i, p := range slices.Backward(places) {
			g.put(p, base+i)
		}
	case g.isLocal(first.Expr):
		g.store(value, g.register(first.Var))
	case first.Kind == syntax.Index:
		g.put(first, g.operand(value))
	default:
		g.put(first, g.inRegister(value))
	}
}

// stable evaluates e, and copies it if it is a local that the statement assigns.
func (g *generator) stable(e *syntax.Expr, targets []*syntax.Expr, evaluate func(*syntax.Expr) int) int {
	e = bare(e)
	if g.isLocal(e) && slices.ContainsFunc(targets, func(t *syntax.Expr) bool { return t.Var == e.Var }) {
		return g.push(e)
	}
	return evaluate(e)
}

func (g *generator) put(p place, value int) {
	g.line = p.Line
	switch {
	case p.Kind == syntax.Global:
		g.emitWide(lua.OP_SETGLOBAL, value, g.constant(p.Expr))
	case p.Kind == syntax.Index:
		g.emit(keyed(lua.OP_SETTABLE, p.Right), p.object, p.key, value)
	case g.isLocal(p.Expr):
		g.emit(lua.OP_MOVE, g.register(p.Var), value, 0)
	default:
		g.emit(lua.OP_SETUPVAL, value, g.upvalue(p.Var), 0)
	}
}

func (g *generator) conditional(branches []*syntax.Stmt) {
	var exits []int
	for i, branch := range branches {
		var skips []int
		if len(branch.Values) > 0 {
			skips = g.jumpIf(false, branch.Values[0], nil)
		}
		g.block(branch.Body)
		if i < len(branches)-1 {
			exits = append(exits, g.jump())
		}
		g.patchHere(skips...)
	}
	g.patchHere(exits...)
}

func (g *generator) returnValues(s *syntax.Stmt) {
	base := g.free
	if len(s.Values) == 1 {
		switch e := s.Values[0]; {
		case e.Kind == syntax.Call || e.Kind == syntax.Method:
			g.call(lua.OP_TAILCALL, e, all)
			g.emit(lua.OP_RETURN, base, 0, 0)
			return
		case g.isLocal(e):
			g.emit(lua.OP_RETURN, g.register(e.Var), 2, 0)
			return
		}
	}
	g.emit(lua.OP_RETURN, base, g.pushList(s.Values, all)+1, 0)
}

func (g *generator) loopStatement(s *syntax.Stmt) {
	top, base := g.pc(), g.free
	switch s.Kind {
	case syntax.While:
		g.loop.breaks = g.jumpIf(false, s.Values[0], nil)
		g.block(s.Body)
		g.line = s.Line
		g.patch(top, g.jump())
	case syntax.Repeat:
		g.statements(s.Body)
		again := g.jumpIf(false, s.Values[0], nil)
		if g.captured(base) {
			g.statement(&syntax.Stmt{Kind: syntax.Break})
			g.patchHere(again...)
			g.closeUpvalues(base)
			again = []int{g.jump()}
		}
		g.patch(top, again...)
	case syntax.ForNumber:
		for _, e := range s.Values {
			g.push(e)
		}
		if len(s.Values) < 3 {
			g.push(&syntax.Expr{Kind: syntax.Number, Line: s.Line, Number: 1})
		}
		body := g.forBody(s, lua.OP_FORPREP, "(for index)", "(for limit)", "(for step)")
		g.emitWide(lua.OP_FORLOOP, base, 0)
		g.patch(body, g.pc()-1)
	case syntax.ForIn:
		g.pushList(s.Values, 3)
		g.reserve(3) // for the call of the iterator
		body := g.forBody(s, lua.OP_JMP, "(for generator)", "(for state)", "(for control)")
		g.emit(lua.OP_TFORLOOP, base, 0, len(s.Vars))
		g.patch(body, g.jump())
	}
}

// forBody emits a jump over the body, then the body, and returns where that starts.
func (g *generator) forBody(s *syntax.Stmt, jump int, hidden ...string) int {
	g.line = s.Line
	g.emitWide(jump, len(g.locals), 0)
	body := g.pc()
	for _, name := range hidden {
		g.declare(&syntax.Variable{Name: name})
	}
	g.block(s.Body, s.Vars...)
	g.patchHere(body - 1)
	g.line = s.Line
	return body
}
