package syntax

import (
	"fmt"
	"strings"
)

// Unary operators bind less tightly than ^ only.
const unaryPrecedence = 7

func precedence(operator string) int {
	switch operator {
	case "or":
		return 1
	case "and":
		return 2
	case "<", ">", "<=", ">=", "==", "~=":
		return 3
	case "..":
		return 4
	case "+", "-":
		return 5
	case "*", "/", "%":
		return 6
	case "^":
		return 8
	}
	return 0
}

// node finishes an expression, and refuses one too tall to walk by recursion.
func (p *parser) node(e Expr) *Expr {
	for _, children := range [][]*Expr{{e.Left, e.Right}, e.List} {
		for _, child := range children {
			if child != nil {
				e.height = max(e.height, child.height+1)
			}
		}
	}
	if e.height > maxHeight {
		p.failAt(e.Line, fmt.Sprintf("the expression is nested too deep: the limit is %d operators in a row", maxHeight))
	}
	p.tallest = max(p.tallest, e.height)
	return &e
}

func (p *parser) exprs() []*Expr {
	list := []*Expr{p.expr()}
	for p.accept(",") {
		list = append(list, p.expr())
	}
	return list
}

func (p *parser) expr() *Expr { return p.binary(1) }

// binary reads an expression whose operators have at least the given precedence.
func (p *parser) binary(weakest int) *Expr {
	p.descend()
	var e *Expr
	if op := p.tok; p.accept("not") || p.accept("-") || p.accept("#") {
		e = p.binary(unaryPrecedence)
		if op.kind == "-" && e.Kind == Number {
			e.Number = -e.Number
		} else {
			e = p.node(Expr{Kind: Unary, Line: op.line, Text: op.kind, Left: e})
		}
	} else {
		e = p.operand()
	}
	for op := p.tok; precedence(op.kind) >= weakest; op = p.tok {
		p.advance()
		rightward := precedence(op.kind)
		if op.kind != ".." && op.kind != "^" {
			rightward++
		}
		e = p.node(Expr{Kind: Binary, Line: op.line, Text: op.kind, Left: e, Right: p.binary(rightward)})
	}
	p.depth--
	return e
}

func (p *parser) operand() *Expr {
	t := p.tok
	kind := Nil
	switch t.kind {
	case "nil":
	case "true":
		kind = True
	case "false":
		kind = False
	case numberToken:
		kind = Number
	case stringToken:
		kind = String
	case "...":
		if !p.fn.Variadic {
			p.fail("cannot use '...' outside a vararg function")
		}
		kind, p.fn.UsesDots = Dots, true
	case "{":
		return p.table()
	case "function":
		p.advance()
		return p.function(t, false)
	default:
		return p.suffixed()
	}
	p.advance()
	return &Expr{Kind: kind, Line: t.line, Text: strings.Clone(t.text), Number: t.number}
}

func (p *parser) reference() *Expr {
	e := &Expr{Kind: Global, Line: p.tok.line}
	e.Text = p.name()
	if shadows := p.visible[e.Text]; len(shadows) > 0 {
		v := shadows[len(shadows)-1]
		v.Used, v.Captured = true, v.Captured || v.Owner != p.fn
		e.Kind, e.Var = Local, v
	}
	return e
}

func (p *parser) key() *Expr {
	line := p.tok.line
	return &Expr{Kind: String, Line: line, Text: p.name()}
}

func (p *parser) member(object *Expr) *Expr {
	key := p.key()
	return p.node(Expr{Kind: Index, Line: key.Line, Left: object, Right: key})
}

func (p *parser) suffixed() *Expr {
	var e *Expr
	switch first := p.tok; {
	case first.kind == nameToken:
		e = p.reference()
	case p.accept("("):
		e = p.node(Expr{Kind: Paren, Line: first.line, Left: p.expr()})
		p.close(")", first)
	default:
		p.fail("unexpected symbol")
	}
	for {
		switch t := p.tok; {
		case p.accept("."):
			e = p.member(e)
		case p.accept("["):
			e = p.node(Expr{Kind: Index, Line: t.line, Left: e, Right: p.expr()})
			p.expect("]")
		case p.accept(":"):
			name := p.key()
			e = p.node(Expr{Kind: Method, Line: name.Line, Left: e, Text: name.Text, List: p.arguments()})
		case t.kind == "(" || t.kind == "{" || t.kind == stringToken:
			e = p.node(Expr{Kind: Call, Line: t.line, Left: e, List: p.arguments()})
		default:
			return e
		}
	}
}

func (p *parser) arguments() (list []*Expr) {
	opener := p.tok
	switch {
	case opener.kind == "{" || opener.kind == stringToken:
		return []*Expr{p.operand()}
	case opener.kind != "(":
		p.fail("function arguments expected")
	case opener.line != p.prev.line+strings.Count(p.src[p.prev.start:p.prev.end], "\n"):
		p.fail("ambiguous syntax (function call x new statement)")
	}
	p.advance()
	if p.tok.kind != ")" {
		list = p.exprs()
	}
	p.close(")", opener)
	return list
}

func (p *parser) table() *Expr {
	opener := p.tok
	p.advance()
	var items []*Expr
	for p.tok.kind != "}" {
		items = append(items, p.item())
		if !p.accept(",") && !p.accept(";") {
			break
		}
	}
	p.close("}", opener)
	return p.node(Expr{Kind: Table, Line: opener.line, List: items})
}

func (p *parser) item() *Expr {
	line, ahead := p.tok.line, p.lexer
	var key *Expr
	switch {
	case p.accept("["):
		key = p.expr()
		p.expect("]")
	case p.tok.kind == nameToken && ahead.scan().kind == "=":
		key = p.key()
	default:
		return p.expr()
	}
	p.expect("=")
	return p.node(Expr{Kind: Field, Line: line, Left: key, Right: p.expr()})
}

func (p *parser) function(opener token, method bool) *Expr {
	outer, size, inLoop, tallest := p.fn, len(p.scope), p.inLoop, p.tallest
	fn := &Function{Line: opener.line}
	p.fn, p.inLoop, p.tallest = fn, false, 0
	if method {
		fn.Params = append(fn.Params, p.variable("self"))
	}
	p.expect("(")
	for more := p.tok.kind != ")"; more; more = !fn.Variadic && p.accept(",") {
		switch {
		case p.accept("..."):
			fn.Variadic, fn.Arg = true, p.variable("arg")
		case p.tok.kind == nameToken:
			fn.Params = append(fn.Params, p.variable(p.name()))
		default:
			p.fail("<name> or '...' expected")
		}
	}
	p.expect(")")
	p.declare(fn.Params...)
	if fn.Variadic {
		p.declare(fn.Arg)
	}
	fn.Body = p.body(len(p.scope), "end")
	fn.EndLine = p.tok.line
	p.close("end", opener)
	p.leaveScope(size)
	height := p.tallest + 1
	p.fn, p.inLoop, p.tallest = outer, inLoop, tallest
	return p.node(Expr{Kind: Closure, Line: opener.line, Func: fn, height: height})
}
