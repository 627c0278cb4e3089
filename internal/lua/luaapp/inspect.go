package luaapp

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

const (
	shownEntries = 200
	shownDepth   = 8
	lineWidth    = 72
)

// inspector writes values as Lua source, for people.
type inspector struct {
	L    *lua.LState
	open map[*lua.LTable]bool
	// written counts the bytes so far, so that shared parts cannot blow the text up.
	written int
}

func (in *inspector) text(value lua.LValue, indent string) (text string) {
	switch v := value.(type) {
	case lua.LString:
		text = luaval.Quote(string(v[:min(len(v), maxOutput)]))
	case *lua.LTable:
		if luavm.Metamethod(in.L, v, "__tostring") == lua.LNil {
			return in.table(v, indent)
		}
		text = luavm.ToString(in.L, v)
	case *lua.LFunction:
		text = "<function>"
	default:
		text = luavm.ToString(in.L, value)
	}
	in.written += len(text) + 2
	return text
}

func (in *inspector) table(t *lua.LTable, indent string) string {
	in.written += 2
	if in.open[t] {
		return "<cycle>"
	}
	if len(in.open) >= shownDepth || in.written > maxOutput {
		return "{...}"
	}
	in.open[t] = true
	defer delete(in.open, t)
	var entries [][2]lua.LValue
	total := 0
	luavm.Each(t, func(key, value lua.LValue) bool {
		total++
		if total <= shownEntries {
			entries = append(entries, [2]lua.LValue{key, value})
		}
		return true
	})
	slices.SortStableFunc(entries, func(a, b [2]lua.LValue) int { return compareKeys(a[0], b[0]) })
	parts, inner := make([]string, len(entries)), indent+"  "
	for i, entry := range entries {
		key := entry[0]
		parts[i] = in.text(entry[1], inner)
		if luaval.IsName(key) {
			parts[i] = key.String() + " = " + parts[i]
		} else if key != lua.LNumber(i+1) {
			parts[i] = "[" + in.text(key, inner) + "] = " + parts[i]
		}
	}
	if total > len(entries) {
		parts = append(parts, fmt.Sprintf("--[[ and %d more ]]", total-len(entries)))
	}
	line := strings.Join(parts, ", ")
	if line == "" {
		return "{}"
	} else if len(indent)+len(line) <= lineWidth && !strings.Contains(line, "\n") {
		return "{ " + line + " }"
	}
	return "{\n" + inner + strings.Join(parts, ",\n"+inner) + ",\n" + indent + "}"
}

// compareKeys puts numbers first, in order, and then strings.
func compareKeys(a, b lua.LValue) int {
	x, aIsNumber := a.(lua.LNumber)
	if y, bIsNumber := b.(lua.LNumber); aIsNumber && bIsNumber {
		return cmp.Compare(x, y)
	}
	return cmp.Or(cmp.Compare(a.Type(), b.Type()), cmp.Compare(a.String(), b.String()))
}
