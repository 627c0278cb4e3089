package outline

import (
	"maps"
	"slices"

	"github.com/luat-go/luat-go/internal/lua/luavm/syntax"
)

const maxAliases = 16

// resolve follows names to the one expression that gives e its value, or to
// nil. It also returns the names that it passed.
func (r *reader) resolve(e *syntax.Expr) (value *syntax.Expr, via []*binding) {
	for range maxAliases {
		for e != nil && e.Kind == syntax.Paren {
			e = e.Left
		}
		if e == nil {
			break
		}
		b := r.bindingOf(e)
		if b == nil {
			return e, via
		}
		via = append(via, b)
		if len(b.values) != 1 {
			break
		}
		e = b.values[0]
	}
	return nil, via
}

func (r *reader) describe(table *syntax.Expr) (export Export) {
	value, via := r.resolve(table)
	var fields []field
	switch {
	case value != nil && value.Kind == syntax.Table:
		for _, item := range value.List {
			if item.Kind == syntax.Field {
				fields = append(fields, field{item.Left, item.Right})
			}
		}
	case value != nil && value.Kind == syntax.Call && named(value.Left, "require") && literal(nth(value.List, 0)):
		export.Module = value.List[0].Text
	default:
		export.Open = true
	}
	for _, b := range slices.Backward(via) {
		fields, export.Open = append(fields, b.fields...), export.Open || b.escapes
	}
	methods := map[string]*syntax.Function{}
	for _, f := range fields {
		switch value, _ := r.resolve(f.value); {
		case f.key.Kind == syntax.Number || value != nil && isData(value):
		case value != nil && value.Kind == syntax.Closure && literal(f.key):
			methods[f.key.Text] = value.Func
		default:
			export.Open = true
		}
	}
	for _, name := range slices.Sorted(maps.Keys(methods)) {
		export.Methods = append(export.Methods, Method{name, parameters(methods[name])})
	}
	return export
}

// isData reports whether e is plainly not a function.
func isData(e *syntax.Expr) bool {
	switch e.Kind {
	case syntax.Nil, syntax.True, syntax.False, syntax.Number, syntax.String, syntax.Table, syntax.Unary:
		return true
	}
	return e.Kind == syntax.Binary && !isLogical(e)
}

func parameters(fn *syntax.Function) (names []string) {
	for i, param := range fn.Params {
		if i > 0 || param.Name != "self" {
			names = append(names, param.Name)
		}
	}
	if fn.Variadic {
		names = append(names, "...")
	}
	return names
}
