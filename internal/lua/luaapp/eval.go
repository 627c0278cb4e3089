package luaapp

import (
	"errors"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	lua "github.com/yuin/gopher-lua"
)

// Evaluation is the outcome of a line typed at a node.
type Evaluation struct {
	// Output is what the code printed, and then its results.
	Output string `json:"output" msgpack:"Output"`
	// Incomplete says that the code did not run, because it stops in the middle of a statement.
	Incomplete bool   `json:"incomplete,omitempty" msgpack:"Incomplete"`
	Error      string `json:"error,omitempty" msgpack:"Error"`
	Traceback  string `json:"traceback,omitempty" msgpack:"Traceback"`
}

const maxOutput = 1 << 20

// repl is what the lines typed at one version share.
type repl struct {
	scope   *lua.LTable
	printed *strings.Builder // where print goes while a line runs
}

// Eval runs an expression or statements with self and luat in scope. Call it in a turn of the main actor.
// The globals that it sets last as long as the version, and the app does not see them.
func (app *App) Eval(code string) Evaluation {
	chunk, err := luavm.Compile("repl", []byte("return "+strings.TrimPrefix(code, "=")))
	if err != nil {
		asExpression := err
		chunk, err = luavm.Compile("repl", []byte(code))
		if err != nil {
			if strings.Contains(asExpression.Error(), "5.1") {
				err = asExpression // it has the hint about newer syntax
			}
			return Evaluation{Error: err.Error(), Incomplete: endsEarly(err) || endsEarly(asExpression)}
		}
	}
	s, out := app.main, new(strings.Builder)
	err = s.protect(func(L *lua.LState) error {
		fn := s.vm.Load(chunk)
		fn.Env = app.repl.open(L, app)
		app.repl.printed = out
		defer func() { app.repl.printed = nil }()
		L.SetTop(0)
		L.Push(fn)
		s.as(inRepl, func() { L.Call(0, lua.MultRet) })
		for i, result := range luavm.Rest(L, 1) {
			if i > 0 {
				out.WriteString("\t")
			}
			out.WriteString((&inspector{L: L, open: map[*lua.LTable]bool{}}).text(result, ""))
		}
		if L.GetTop() > 0 {
			out.WriteString("\n")
		}
		return nil
	})
	evaluation := Evaluation{Output: logbook.Truncate(out.String(), maxOutput)}
	if out.Len() > maxOutput {
		evaluation.Output += " (cut at 1 MiB)\n"
	}
	s.turnEnded(err)
	if err != nil {
		evaluation.Error, evaluation.Traceback = err.Error(), Traceback(err)
	}
	return evaluation
}

func endsEarly(err error) bool {
	syntax, ok := errors.AsType[*luavm.SyntaxError](err)
	return ok && strings.Contains(syntax.Message, "near '<eof>'") && !strings.Contains(syntax.Message, "unfinished string")
}

// open returns the scope of typed code, which it builds on first use.
func (r *repl) open(L *lua.LState, app *App) *lua.LTable {
	if r.scope != nil {
		return r.scope
	}
	s := app.main
	luavm.Push(L, L.GetGlobal("require"), lua.LString("luat"))
	L.Call(1, 1)
	r.scope = s.record(fields{"self": app.self, "luat": L.Get(-1), "print": s.function(func(L *lua.LState) int {
		texts := make([]string, L.GetTop())
		for i := range texts {
			texts[i] = luavm.ToString(L, L.Get(i+1))
		}
		line := strings.Join(texts, "\t") + "\n"
		if r.printed == nil {
			// A timer that was typed here has outlived its line.
			_, _ = app.deps.Stdout.Write([]byte(line))
		} else if r.printed.Len() <= maxOutput {
			r.printed.WriteString(line)
		}
		return 0
	})})
	r.scope.Metatable = s.record(fields{"__index": L.Env})
	return r.scope
}
