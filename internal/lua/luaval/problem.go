package luaval

import (
	"fmt"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// Problem says what is wrong with a part of a nested value. Each table that
// holds the part adds its key as the problem is returned.
type Problem struct {
	// Text is a sentence without its subject, such as "is NaN".
	Text string
	keys []lua.LValue // innermost first
}

// Problemf returns a problem with a formatted Text.
func Problemf(format string, args ...any) *Problem {
	return &Problem{Text: fmt.Sprintf(format, args...)}
}

// Mismatch returns the problem that got is not what was wanted.
func Mismatch(got lua.LValue, wanted string) *Problem {
	return Problemf("is %s, wanted %s", luavm.Describe(got), wanted)
}

// Under adds the key that leads to the problem, and returns p.
func (p *Problem) Under(key lua.LValue) *Problem {
	p.keys = append(p.keys, key)
	return p
}

// In returns an error about the value called root, such as `value.items[2] is NaN`.
func (p *Problem) In(root string) error { return fmt.Errorf("%s%s %s", root, p.path(), p.Text) }

// Path returns the expression for a key of the value called root.
func Path(root string, key lua.LValue) string { return root + new(Problem).Under(key).path() }

func (p *Problem) path() string {
	const shown = 12
	var path strings.Builder
	for i := range min(len(p.keys), shown) {
		key := p.keys[len(p.keys)-1-i]
		name, isText := key.(lua.LString)
		switch {
		case IsName(key) && len(name) <= 40:
			path.WriteString("." + string(name))
		case isText:
			fmt.Fprintf(&path, "[%.40q]", string(name))
		case key.Type() == lua.LTNumber:
			fmt.Fprintf(&path, "[%v]", key)
		default:
			fmt.Fprintf(&path, "[%s]", luavm.Describe(key))
		}
	}
	if len(p.keys) > shown {
		path.WriteString("...")
	}
	return path.String()
}
