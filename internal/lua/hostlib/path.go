package hostlib

import (
	"fmt"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// valueError is a fault inside a nested value. It gathers its path on the way out.
type valueError struct {
	problem string
	keys    []lua.LValue // innermost first
}

func problemf(format string, args ...any) *valueError {
	return &valueError{problem: fmt.Sprintf(format, args...)}
}

func mismatch(got lua.LValue, wanted string) *valueError {
	return problemf("is %s, wanted %s", luavm.Describe(got), wanted)
}

func (e *valueError) under(key lua.LValue) *valueError {
	e.keys = append(e.keys, key)
	return e
}

// in returns the error as a sentence about a path from root, such as `value.items[2] is ...`.
func (e *valueError) in(root string) error {
	const shown = 12
	var path strings.Builder
	for i := range min(len(e.keys), shown) {
		key := e.keys[len(e.keys)-1-i]
		switch name, isText := key.(lua.LString); {
		case isText && isName(string(name)):
			path.WriteString("." + string(name))
		case isText:
			fmt.Fprintf(&path, "[%.40q]", string(name))
		default:
			fmt.Fprintf(&path, "[%v]", key)
		}
	}
	if len(e.keys) > shown {
		path.WriteString("...")
	}
	return fmt.Errorf("%s%s %s", root, path.String(), e.problem)
}

func isName(s string) bool {
	return s != "" && len(s) <= 40 && !isDigit(s[0]) && consistsOf(s, "_")
}

// consistsOf reports whether s has only ASCII letters, digits and the given marks.
func consistsOf(s, marks string) bool {
	for _, c := range []byte(s) {
		if letter := c | 0x20; (letter < 'a' || letter > 'z') && !isDigit(c) && strings.IndexByte(marks, c) < 0 {
			return false
		}
	}
	return true
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }
