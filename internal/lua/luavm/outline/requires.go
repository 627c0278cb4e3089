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

// setting is what surrounds a piece of code.
type setting struct{ guarded, inFunction bool }

type requireFinder struct {
	found     []Require
	preloaded map[string]bool
}

func requires(body []*syntax.Stmt) []Require {
	f := requireFinder{preloaded: map[string]bool{}}
	f.block(body, setting{})
	for i, required := range f.found {
		f.found[i].Optional = required.Optional || f.preloaded[required.Module]
	}
	slices.SortStableFunc(f.found, func(a, b Require) int { return cmp.Compare(a.Line, b.Line) })
	return f.found
}

func (f *requireFinder) block(block []*syntax.Stmt, around setting) {
	for _, s := range block {
		for _, target := range s.Targets {
			if target.Kind == syntax.Index && literal(target.Right) && (member(target.Left, "preload") || member(target.Left, "loaded")) {
				f.preloaded[target.Right.Text] = true
			}
		}
		f.expressions(around, s.Targets...)
		f.expressions(around, s.Values...)
		f.block(s.Body, around)
		f.block(s.Branches, setting{true, around.inFunction})
	}
}

func (f *requireFinder) expressions(around setting, list ...*syntax.Expr) {
	for _, e := range list {
		if e == nil {
			continue
		}
		rest := around
		if e.Kind == syntax.Call {
			f.call(e, around)
			rest.guarded = rest.guarded || named(e.Left, "pcall") || named(e.Left, "xpcall")
		} else if e.Kind == syntax.Binary && (e.Text == "and" || e.Text == "or") {
			rest.guarded = true
		}
		f.expressions(around, e.Left)
		f.expressions(rest, e.Right)
		f.expressions(rest, e.List...)
		if e.Func != nil {
			f.block(e.Func.Body, setting{around.guarded, true})
		}
	}
}

func (f *requireFinder) call(e *syntax.Expr, around setting) {
	switch first, second := nth(e.List, 0), nth(e.List, 1); {
	case named(e.Left, "require") && literal(first):
		f.found = append(f.found, Require{first.Text, e.Line, around.guarded, around.inFunction})
	case named(e.Left, "pcall") && named(first, "require") && literal(second):
		f.found = append(f.found, Require{second.Text, e.Line, true, around.inFunction})
	case member(e.Left, "actor") && literal(first):
		f.found = append(f.found, Require{first.Text, e.Line, true, around.inFunction})
	}
}
