package syntax

import "fmt"

// mark is a label or a goto, and how many locals are in scope there.
type mark struct {
	*Stmt
	scope int
}

// jumps holds a block's labels, and the gotos in it that have found no label yet.
type jumps struct {
	labels map[string]mark
	gotos  []mark
}

// atGoto tells the statement from a variable named goto, which no name can follow.
func (p *parser) atGoto() bool {
	if p.tok.kind != nameToken || p.tok.text != "goto" {
		return false
	}
	ahead := p.lexer
	return ahead.scan().kind == nameToken
}

func (p *parser) gotoStatement(s *Stmt) {
	p.advance()
	s.Kind, s.Name, p.extended = Goto, p.name(), true
	p.jumps.gotos = append(p.jumps.gotos, mark{s, len(p.scope)})
}

func (p *parser) label(s *Stmt) {
	s.Kind, s.Name, p.extended = Label, p.name(), true
	if _, taken := p.jumps.labels[s.Name]; taken {
		p.failAt(s.Line, fmt.Sprintf("duplicate label '%s'", s.Name))
	}
	if p.jumps.labels == nil {
		p.jumps.labels = map[string]mark{}
	}
	p.jumps.labels[s.Name] = mark{s, len(p.scope)}
	p.expect("::")
}

// resolveGotos ends a block whose locals start at p.scope[first]. It gives the
// gotos their labels, and returns those that lead out of the block.
func (p *parser) resolveGotos(block []*Stmt, first int) (leaving []mark) {
	// Labels at the end are past the scope of the block's locals, unless `until` can see those.
	for i := len(block) - 1; i >= 0 && block[i].Kind == Label && p.tok.kind != "until"; i-- {
		p.jumps.labels[block[i].Name] = mark{block[i], first}
	}
	for _, jump := range p.jumps.gotos {
		target, found := p.jumps.labels[jump.Name]
		if !found {
			target.scope = first
			leaving = append(leaving, mark{jump.Stmt, first})
		}
		jump.Target = target.Stmt
		switch {
		case target.scope > jump.scope:
			p.failAt(jump.Line, fmt.Sprintf("<goto %s> jumps into the scope of local '%s'", jump.Name, p.scope[jump.scope].Name))
		case target.scope < jump.scope:
			jump.Leaves = p.scope[target.scope]
		}
	}
	return leaving
}

// body reads the statements of a function or a file, which no goto can leave.
// If the closer is missing, so may be the label, and the caller reports that.
func (p *parser) body(first int, closer string) []*Stmt {
	outer := p.jumps
	p.jumps = jumps{}
	list := p.statements(first)
	if len(p.jumps.gotos) > 0 && p.tok.kind == closer {
		lost := p.jumps.gotos[0]
		p.failAt(lost.Line, fmt.Sprintf("undefined label '%s'", lost.Name))
	}
	p.jumps = outer
	return list
}
