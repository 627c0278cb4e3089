package luaspec

import (
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luaval"
	"github.com/luat-go/luat-go/internal/lua/luavm"
	"github.com/luat-go/luat-go/internal/storage/logbook"
	lua "github.com/yuin/gopher-lua"
)

const (
	maxDepth  = 1000
	shownSize = 400
)

// comparison finds the first place where two values differ.
type comparison struct {
	L *lua.LState
	// partial ignores the named fields that the wanted table lacks.
	partial bool
	met     map[[2]*lua.LTable]bool
}

type difference struct {
	path      string
	got, want lua.LValue
}

func differ(L *lua.LState, got, want lua.LValue, partial bool) *difference {
	return (&comparison{L, partial, map[[2]*lua.LTable]bool{}}).values(got, want, 0)
}

func (c *comparison) values(got, want lua.LValue, depth int) (found *difference) {
	if got == want || isNaN(got) && isNaN(want) {
		return nil
	}
	a, _ := got.(*lua.LTable)
	b, _ := want.(*lua.LTable)
	if a == nil || b == nil {
		return &difference{"", got, want}
	}
	if c.met[[2]*lua.LTable{a, b}] {
		return nil
	}
	c.met[[2]*lua.LTable{a, b}] = true
	if depth > maxDepth {
		c.L.RaiseError("the tables nest more than %d deep; compare their parts", maxDepth)
	}
	compareAt := func(key lua.LValue) bool {
		found = c.values(luavm.Get(a, key), luavm.Get(b, key), depth+1)
		if found != nil {
			found.path = step(c.L, key) + found.path
		}
		return found == nil
	}
	luavm.Each(b, func(key, _ lua.LValue) bool { return compareAt(key) })
	if found == nil {
		luavm.Each(a, func(key, _ lua.LValue) bool {
			return luavm.Get(b, key) != lua.LNil || c.partial && key.Type() != lua.LTNumber || compareAt(key)
		})
	}
	return found
}

func isNaN(value lua.LValue) bool {
	n, ok := value.(lua.LNumber)
	return ok && math.IsNaN(float64(n))
}

func step(L *lua.LState, key lua.LValue) string {
	if luaval.IsName(key) {
		return "." + key.String()
	}
	return "[" + show(L, key) + "]"
}

// show writes a value as Lua source, on one line of bounded length.
func show(L *lua.LState, value lua.LValue) string {
	var out strings.Builder
	write(L, &out, value)
	return logbook.Truncate(out.String(), shownSize)
}

func write(L *lua.LState, out *strings.Builder, value lua.LValue) {
	switch v := value.(type) {
	case lua.LString:
		fmt.Fprintf(out, "%.*q", shownSize, string(v))
	case lua.LNumber:
		// Lua's 14 digits would show 0.1 + 0.2 and 0.3 alike.
		format := byte('g')
		if math.Abs(float64(v)) >= 1 && math.Abs(float64(v)) < 1e21 {
			format = 'f'
		}
		out.WriteString(strconv.FormatFloat(float64(v), format, -1, 64))
	case *lua.LTable:
		count := 0
		out.WriteString("{")
		luavm.Each(v, func(key, item lua.LValue) bool {
			count++
			if count > 1 {
				out.WriteString(", ")
			}
			if out.Len() > shownSize {
				return false
			}
			if luaval.IsName(key) {
				out.WriteString(key.String() + " = ")
			} else if key != lua.LNumber(count) {
				out.WriteString("[")
				write(L, out, key)
				out.WriteString("] = ")
			}
			write(L, out, item)
			return true
		})
		out.WriteString("}")
	default:
		out.WriteString(luavm.ToString(L, value))
	}
}
