// Package outline reads what a Lua file requires and exports, without running it.
package outline

import (
	"cmp"
	"slices"

	"github.com/luat-go/luat-go/internal/lua/luavm/syntax"
)

// Require is a module that a file names with a literal.
type Require struct {
	Module string
	Line   int
	// Optional is set where the file may do without a file for it: under a condition
	// or a pcall, where it fills package.preload itself, and for X.actor("x").
	Optional bool
	// InFunction says that loading the file need not reach the call.
	InFunction bool
}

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
	// ComputesNames is set if the file may load a module that Requires does not list. SetsPath is set if it assigns package.path.
	ComputesNames, SetsPath bool
	Exports                 []Export
	Templates               []Template
	// Returned describes the table that the file returns; it has no Name.
	Returned Export
	// FieldLines has the first line that sets each field.
	FieldLines map[string]int
}

// Read outlines a parsed file.
func Read(main *syntax.Function) Outline {
	r := &reader{bindings: map[name]*binding{}, harmless: map[*syntax.Expr]bool{}, preloaded: map[string]bool{}}
	r.FieldLines, r.literalUses = map[string]int{}, map[*syntax.Expr]bool{}
	r.block(main.Body, surroundings{})
	for _, call := range r.exports {
		export := r.describe(call.List[1])
		export.Name, export.Line = call.List[0].Text, call.Line
		r.Exports = append(r.Exports, export)
	}
	r.findTemplates()
	r.Returned = Export{Open: true}
	if len(r.returns) == 1 && len(r.returns[0].Values) > 0 {
		r.Returned = r.describe(r.returns[0].Values[0])
	}
	for i, required := range r.Requires {
		r.Requires[i].Optional = required.Optional || r.preloaded[required.Module]
	}
	slices.SortStableFunc(r.Requires, func(a, b Require) int { return cmp.Compare(a.Line, b.Line) })
	return r.Outline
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
	bindings       map[name]*binding
	harmless       map[*syntax.Expr]bool // uses of a name that cannot add to its table
	literalUses    map[*syntax.Expr]bool // uses of require that load no module but those in Requires
	exports, calls []*syntax.Expr
	returns        []*syntax.Stmt  // of the file itself
	preloaded      map[string]bool // modules that the file puts in package.preload or package.loaded
}

// surroundings says whether code is under a condition or a pcall, and whether it is in a function.
type surroundings struct{ guarded, inFunction bool }

func (r *reader) block(block []*syntax.Stmt, around surroundings) {
	for _, s := range block {
		if s.Kind == syntax.Return && !around.inFunction {
			r.returns = append(r.returns, s)
		}
		r.statement(s)
		r.noteSearch(s)
		r.expressions(around, s.Targets...)
		r.expressions(around, s.Values...)
		r.block(s.Body, around)
		r.block(s.Branches, surroundings{true, around.inFunction})
	}
}

// expressions visits parents first, so that a name is marked harmless before it is reached.
func (r *reader) expressions(around surroundings, list ...*syntax.Expr) {
	for _, e := range list {
		if e == nil {
			continue
		}
		r.expression(e, around)
		protects := e.Kind == syntax.Call && (named(e.Left, "pcall") || named(e.Left, "xpcall"))
		rest := surroundings{around.guarded || protects || isLogical(e), around.inFunction}
		r.expressions(around, e.Left)
		r.expressions(rest, e.Right)
		r.expressions(rest, e.List...)
		if e.Func != nil {
			r.block(e.Func.Body, surroundings{around.guarded, true})
		}
	}
}

func isLogical(e *syntax.Expr) bool {
	return e.Kind == syntax.Binary && (e.Text == "and" || e.Text == "or")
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
		if literal(target.Right) && (member(target.Left, "preload") || member(target.Left, "loaded")) {
			r.preloaded[target.Right.Text] = true
		}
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

func (r *reader) expression(e *syntax.Expr, around surroundings) {
	switch e.Kind {
	case syntax.Local, syntax.Global:
		r.ComputesNames = r.ComputesNames || e.Text == "require" && !r.literalUses[e]
		if !r.harmless[e] {
			r.bindingOf(e).escapes = true
		}
	case syntax.Index, syntax.Method:
		r.harmless[e.Left] = true
	case syntax.Field:
		r.noteField(e.Left)
	case syntax.Call:
		r.calls = append(r.calls, e)
		r.call(e, around)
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

func (r *reader) call(e *syntax.Expr, around surroundings) {
	first, second := nth(e.List, 0), nth(e.List, 1)
	switch {
	case member(e.Left, "export") && literal(first) && second != nil:
		r.exports, r.harmless[second] = append(r.exports, e), true
	case named(e.Left, "require") && literal(first):
		r.require(e.Left, Require{first.Text, e.Line, around.guarded, around.inFunction})
	case named(e.Left, "pcall") && named(first, "require") && literal(second):
		r.require(first, Require{second.Text, e.Line, true, around.inFunction})
	case member(e.Left, "actor") && literal(first):
		r.require(e.Left, Require{first.Text, e.Line, true, around.inFunction})
	case member(e.Left, "actor"):
		r.ComputesNames = true
	}
}
