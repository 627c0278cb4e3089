// Package outline reads what a Lua file requires and exports, without running it.
package outline

import "github.com/luat-go/luat-go/internal/lua/luavm/syntax"

// Method is a function in an exported table.
type Method struct {
	Name string
	// Params leaves out a leading self, and ends with "..." if variadic.
	Params []string
}

// Export is a call of X.export("name", T).
type Export struct {
	Name string
	Line int
	// Methods are sorted by name.
	Methods []Method
	// Open is set if T may have methods that are not listed.
	Open bool
	// Module is set if T is what that module returns. Methods then lists
	// only those that this file adds, and Open speaks only of this file.
	Module string
}

// Outline is what Read finds.
type Outline struct {
	Requires []Require
	Exports  []Export
	// Returned describes the table that the file returns; it has no Name.
	Returned Export
	// FieldLines has the first line that sets each field.
	FieldLines map[string]int
}

// Read outlines a parsed file.
func Read(main *syntax.Function) Outline {
	r := &reader{bindings: map[name]*binding{}, harmless: map[*syntax.Expr]bool{}}
	r.FieldLines = map[string]int{}
	syntax.Visitor{Stmt: r.statement, Expr: r.expression}.Walk(main.Body)
	for _, call := range r.exports {
		export := r.describe(call.List[1])
		export.Name, export.Line = call.List[0].Text, call.Line
		r.Exports = append(r.Exports, export)
	}
	r.Returned = Export{Open: true}
	if returns := fileReturns(main.Body); len(returns) == 1 && len(returns[0].Values) > 0 {
		r.Returned = r.describe(returns[0].Values[0])
	}
	r.Requires = requires(main.Body)
	return r.Outline
}

func fileReturns(block []*syntax.Stmt) (found []*syntax.Stmt) {
	for _, s := range block {
		if s.Kind == syntax.Return {
			found = append(found, s)
		}
		found = append(append(found, fileReturns(s.Body)...), fileReturns(s.Branches)...)
	}
	return found
}

// name identifies a local or a global.
type name struct {
	local  *syntax.Variable
	global string
}

// binding is all that the file does with one name.
type binding struct {
	values  []*syntax.Expr // assigned to it; nil for a value that is not visible
	fields  []field        // assigned through it
	escapes bool           // other code gets the table, and may add to it
}

type field struct{ key, value *syntax.Expr }

type reader struct {
	Outline
	bindings map[name]*binding
	harmless map[*syntax.Expr]bool // uses of a name that cannot add to its table
	exports  []*syntax.Expr
}

func (r *reader) bind(n name) *binding {
	if r.bindings[n] == nil {
		r.bindings[n] = &binding{}
	}
	return r.bindings[n]
}

// bindingOf returns nil unless e is a plain name.
func (r *reader) bindingOf(e *syntax.Expr) *binding {
	switch e.Kind {
	case syntax.Local:
		return r.bind(name{local: e.Var})
	case syntax.Global:
		return r.bind(name{global: e.Text})
	}
	return nil
}

func nth(list []*syntax.Expr, i int) *syntax.Expr {
	if i < len(list) {
		return list[i]
	}
	return nil
}

func (r *reader) statement(s *syntax.Stmt) {
	if (s.Kind == syntax.Declare || s.Kind == syntax.DeclareFunc) && len(s.Values) > 0 {
		for i, v := range s.Vars {
			b := r.bind(name{local: v})
			b.values = append(b.values, nth(s.Values, i))
		}
	}
	if s.Kind == syntax.Return && len(s.Values) > 0 {
		r.harmless[s.Values[0]] = true
	}
	for i, target := range s.Targets {
		value := nth(s.Values, i)
		if b := r.bindingOf(target); b != nil {
			b.values, r.harmless[target] = append(b.values, value), true
			continue
		}
		r.noteField(target.Right)
		if b := r.bindingOf(target.Left); b != nil {
			b.fields = append(b.fields, field{target.Right, value})
		}
	}
}

func (r *reader) noteField(key *syntax.Expr) {
	if line, seen := r.FieldLines[key.Text]; key.Kind == syntax.String && (!seen || key.Line < line) {
		r.FieldLines[key.Text] = key.Line
	}
}

func (r *reader) expression(e *syntax.Expr) {
	switch e.Kind {
	case syntax.Local, syntax.Global:
		if !r.harmless[e] {
			r.bindingOf(e).escapes = true
		}
	case syntax.Index, syntax.Method:
		r.harmless[e.Left] = true
	case syntax.Field:
		r.noteField(e.Left)
	case syntax.Call:
		r.call(e)
	}
}

// named ignores scope, since `local require = require` is a common habit.
func named(e *syntax.Expr, text string) bool {
	return e != nil && (e.Kind == syntax.Global || e.Kind == syntax.Local) && e.Text == text
}

func member(e *syntax.Expr, text string) bool {
	return e.Kind == syntax.Index && literal(e.Right) && e.Right.Text == text
}

func literal(e *syntax.Expr) bool { return e != nil && e.Kind == syntax.String }

func (r *reader) call(e *syntax.Expr) {
	if first, second := nth(e.List, 0), nth(e.List, 1); member(e.Left, "export") && literal(first) && second != nil {
		r.exports, r.harmless[second] = append(r.exports, e), true
	}
}
