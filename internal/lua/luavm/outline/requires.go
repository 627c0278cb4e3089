package outline

import "github.com/luat-go/luat-go/internal/lua/luavm/syntax"

// require notes a module that is named by a literal, through the name callee.
func (r *reader) require(callee *syntax.Expr, required Require) {
	r.Requires, r.literalUses[callee] = append(r.Requires, required), true
}

// noteSearch looks for `package.path = ...`, and for `local require = require`, which loads nothing.
func (r *reader) noteSearch(s *syntax.Stmt) {
	for _, target := range s.Targets {
		r.SetsPath = r.SetsPath || member(target, "path") && named(target.Left, "package")
	}
	for i, v := range s.Vars {
		if v.Name == "require" {
			r.literalUses[nth(s.Values, i)] = true
		}
	}
}
