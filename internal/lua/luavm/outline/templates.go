package outline

import "github.com/luat-go/luat-go/internal/lua/luavm/syntax"

// Template is a call of luat.http.render. File is empty unless a literal names it.
type Template struct {
	File string
	Line int
}

// findTemplates needs every binding of the file, since a call may go through a name such as `http` or `render`.
func (r *reader) findTemplates() {
	for _, call := range r.calls {
		if !r.isLuat(call.Left, "http", "render") {
			continue
		}
		template := Template{Line: call.Line}
		if first := nth(call.List, 0); literal(first) {
			template.File = first.Text
		}
		r.Templates = append(r.Templates, template)
	}
}

// isLuat reports whether e is that member of the module luat.
func (r *reader) isLuat(e *syntax.Expr, members ...string) bool {
	value, _ := r.resolve(e)
	if last := len(members) - 1; last >= 0 {
		return value != nil && member(value, members[last]) && r.isLuat(value.Left, members[:last]...)
	}
	if value == nil {
		return named(e, "luat") // a parameter, or a global that another file sets
	}
	return value.Kind == syntax.Call && named(value.Left, "require") && literal(nth(value.List, 0)) && value.List[0].Text == "luat"
}
