package template

import (
	"cmp"
	"errors"
	"fmt"
	html "html/template"
	"slices"
	"strings"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// Lua has one kind of number, and Go's templates have two: only an integer can index a list or bound a range.
// These two print and compare alike, so that a page which works at 20 degrees also works at 20.5.
type (
	whole    int64
	fraction float64
)

func (n whole) Format(f fmt.State, verb rune)    { formatNumber(f, verb, float64(n)) }
func (n fraction) Format(f fmt.State, verb rune) { formatNumber(f, verb, float64(n)) }

func formatNumber(f fmt.State, verb rune, n float64) {
	format := fmt.FormatString(f, verb)
	switch {
	case strings.ContainsRune("eEfFgG", verb):
		fmt.Fprintf(f, format, n)
	case strings.ContainsRune("vsq", verb):
		text, _ := luavm.ExactText(lua.LNumber(n))
		fmt.Fprintf(f, format, text)
	default:
		fmt.Fprintf(f, format, int64(n))
	}
}

// comparisons replace Go's own, which refuse to compare an integer with a float.
var comparisons = html.FuncMap{
	"eq": func(a any, others ...any) bool {
		return slices.ContainsFunc(others, func(b any) bool { return operand(a) == operand(b) })
	},
	"ne": func(a, b any) bool { return operand(a) != operand(b) },
	"lt": ordered(-1), "le": ordered(-1, 0), "gt": ordered(1), "ge": ordered(1, 0),
}

// operand returns any number as a float64.
func operand(v any) any {
	switch n := v.(type) {
	case int:
		return float64(n)
	case whole:
		return float64(n)
	case fraction:
		return float64(n)
	}
	return v
}

// ordered returns a comparison that holds if cmp.Compare gives one of signs.
func ordered(signs ...int) func(a, b any) (bool, error) {
	return func(a, b any) (bool, error) {
		switch a := operand(a).(type) {
		case float64:
			if b, ok := operand(b).(float64); ok {
				return slices.Contains(signs, cmp.Compare(a, b)), nil
			}
		case string:
			if b, ok := b.(string); ok {
				return slices.Contains(signs, cmp.Compare(a, b)), nil
			}
		}
		return false, errors.New("wanted two numbers or two strings")
	}
}
