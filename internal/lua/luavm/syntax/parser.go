package syntax

import (
	"fmt"
	"strings"
)

const (
	maxSize   = 8 << 20 // the tree can take a hundred times the size of its source
	maxDepth  = 220     // nested blocks and brackets; PUC Lua allows 200
	maxHeight = 10000   // operators in a chain, which nest without brackets
)

type parser struct {
	lexer
	prev, tok token

	fn      *Function
	visible map[string][]*Variable // by name, innermost last
	scope   []*Variable
	jumps   jumps // of the innermost block
	inLoop  bool
	depth   int
	tallest int // height of the tallest expression in fn
}

// Parse reads source text. It panics with an *Error, for Catch.
func Parse(file string, source []byte, dialect Dialect) *Function {
	if len(source) > maxSize {
		panic(&Error{File: file, Message: fmt.Sprintf("the source is over %d MiB; split it into modules, or keep data in a file", maxSize>>20)})
	}
	p := &parser{
		lexer:   lexer{file: file, src: string(unixLines(source)), line: 1, dialect: dialect},
		fn:      &Function{Variadic: true},
		visible: map[string][]*Variable{},
	}
	p.advance()
	p.fn.Body = p.body(0, endToken)
	p.fn.EndLine = max(p.prev.line, 1)
	p.expect(endToken)
	p.fn.Extended = p.extended
	return p.fn
}

func (p *parser) advance() { p.prev, p.tok = p.tok, p.scan() }

func (p *parser) fail(format string, args ...any) {
	text := p.src[p.tok.start:p.tok.end]
	if p.tok.kind == endToken {
		text = endToken
	}
	p.failAt(p.tok.line, fmt.Sprintf(format, args...)+near(text)+p.hint())
}

func (p *parser) accept(kind string) bool {
	if p.tok.kind != kind {
		return false
	}
	p.advance()
	return true
}

func (p *parser) expect(kind string) {
	if !p.accept(kind) {
		p.fail("'%s' expected", kind)
	}
}

func (p *parser) close(kind string, opener token) {
	if p.tok.kind != kind && p.tok.line != opener.line {
		p.fail("'%s' expected (to close '%s' at line %d)", kind, opener.kind, opener.line)
	}
	p.expect(kind)
}

// name returns a copy, so that a compiled chunk does not keep its source alive.
func (p *parser) name() string {
	p.expect(nameToken)
	return strings.Clone(p.prev.text)
}

func (p *parser) descend() {
	p.depth++
	if p.depth > maxDepth {
		p.failAt(p.tok.line, fmt.Sprintf("the source is nested too deep: the limit is %d levels", maxDepth))
	}
}

func (p *parser) variable(name string) *Variable { return &Variable{Name: name, Owner: p.fn} }

func (p *parser) variables() []*Variable {
	vars := []*Variable{p.variable(p.name())}
	for p.accept(",") {
		vars = append(vars, p.variable(p.name()))
	}
	return vars
}

func (p *parser) declare(vars ...*Variable) {
	for _, v := range vars {
		p.visible[v.Name] = append(p.visible[v.Name], v)
	}
	p.scope = append(p.scope, vars...)
}

func (p *parser) leaveScope(size int) {
	for _, v := range p.scope[size:] {
		shadows := p.visible[v.Name]
		p.visible[v.Name] = shadows[:len(shadows)-1]
	}
	p.scope = p.scope[:size]
}

func (p *parser) atBlockEnd() bool {
	switch p.tok.kind {
	case "end", "else", "elseif", "until", endToken:
		return true
	}
	return false
}

// statements reads a block whose locals start at p.scope[first].
func (p *parser) statements(first int) (list []*Stmt) {
	p.descend()
	outer := p.jumps
	p.jumps = jumps{}
	for !p.atBlockEnd() {
		if p.accept(";") {
			continue
		}
		s := p.statement()
		list = append(list, s)
		if s.Kind == Return || s.Kind == Break {
			p.accept(";")
			break
		}
	}
	outer.gotos = append(outer.gotos, p.resolveGotos(list, first)...)
	p.jumps = outer
	p.depth--
	return list
}

func (p *parser) block(vars ...*Variable) []*Stmt {
	size := len(p.scope)
	p.declare(vars...)
	list := p.statements(size)
	p.leaveScope(size)
	return list
}

func (p *parser) statement() *Stmt {
	first := p.tok
	s := &Stmt{Line: first.line}
	switch {
	case p.accept("local"):
		p.local(s)
	case p.accept("function"):
		p.namedFunction(s, first)
	case p.accept("if"):
		p.conditional(s, first)
	case p.accept("do"):
		s.Kind, s.Body = Do, p.block()
		p.close("end", first)
	case p.accept("while"):
		s.Kind, s.Values = While, []*Expr{p.expr()}
		p.loopBody(s, first)
	case p.accept("for"):
		p.forHeader(s)
		p.loopBody(s, first)
	case p.accept("repeat"):
		size, inLoop := len(p.scope), p.inLoop
		p.inLoop = true
		s.Kind, s.Body = Repeat, p.statements(size)
		p.close("until", first)
		s.Values, p.inLoop = []*Expr{p.expr()}, inLoop
		p.leaveScope(size)
	case p.accept("return"):
		s.Kind = Return
		if !p.atBlockEnd() && p.tok.kind != ";" {
			s.Values = p.exprs()
		}
	case p.accept("break"):
		s.Kind = Break
		if !p.inLoop {
			p.fail("no loop to break")
		}
	case p.accept("::"):
		p.label(s)
	case p.atGoto():
		p.gotoStatement(s)
	default:
		p.callOrAssignment(s)
	}
	return s
}

func (p *parser) local(s *Stmt) {
	if opener := p.tok; p.accept("function") {
		s.Kind, s.Vars = DeclareFunc, []*Variable{p.variable(p.name())}
		p.declare(s.Vars...)
		s.Values = []*Expr{p.function(opener, false)}
		return
	}
	s.Kind, s.Vars = Declare, p.variables()
	if p.accept("=") {
		s.Values = p.exprs()
	}
	p.declare(s.Vars...)
}

func (p *parser) namedFunction(s *Stmt, opener token) {
	target := p.reference()
	for p.accept(".") {
		target = p.member(target)
	}
	method := p.accept(":")
	if method {
		target = p.member(target)
	}
	s.Kind, s.Targets, s.Values = Assign, []*Expr{target}, []*Expr{p.function(opener, method)}
}

func (p *parser) conditional(s *Stmt, opener token) {
	s.Kind = If
	for more := true; more; more = p.accept("elseif") {
		branch := &Stmt{Kind: Branch, Line: p.tok.line, Values: []*Expr{p.expr()}}
		p.expect("then")
		branch.Body = p.block()
		s.Branches = append(s.Branches, branch)
	}
	if line := p.tok.line; p.accept("else") {
		s.Branches = append(s.Branches, &Stmt{Kind: Branch, Line: line, Body: p.block()})
	}
	p.close("end", opener)
}

func (p *parser) forHeader(s *Stmt) {
	s.Vars = p.variables()
	switch {
	case len(s.Vars) == 1 && p.accept("="):
		s.Kind, s.Values = ForNumber, []*Expr{p.expr()}
		p.expect(",")
		s.Values = append(s.Values, p.expr())
		if p.accept(",") {
			s.Values = append(s.Values, p.expr())
		}
	case len(s.Vars) == 1 && p.tok.kind != "in":
		p.fail("'=' or 'in' expected")
	default:
		p.expect("in")
		s.Kind, s.Values = ForIn, p.exprs()
	}
}

func (p *parser) loopBody(s *Stmt, opener token) {
	p.expect("do")
	inLoop := p.inLoop
	p.inLoop = true
	s.Body = p.block(s.Vars...)
	p.inLoop = inLoop
	p.close("end", opener)
}

func (p *parser) callOrAssignment(s *Stmt) {
	e := p.suffixed()
	if e.Kind == Call || e.Kind == Method {
		s.Kind, s.Values = Evaluate, []*Expr{e}
		return
	}
	for ; ; e = p.suffixed() {
		if e.Kind != Local && e.Kind != Global && e.Kind != Index {
			p.fail("syntax error")
		}
		s.Targets = append(s.Targets, e)
		if !p.accept(",") {
			break
		}
	}
	p.expect("=")
	s.Kind, s.Values = Assign, p.exprs()
}
