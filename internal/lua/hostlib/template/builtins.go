package template

import (
	"errors"
	"fmt"
	html "html/template"
	"math"
	"reflect"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// builtins replace those of Go's own that fail on nil or print it, or that refuse a number from Lua.
var builtins = html.FuncMap{
	"len": length, "index": index, "slice": slice,
	"print":   func(args ...any) string { return fmt.Sprint(blankNils(args)...) },
	"println": func(args ...any) string { return fmt.Sprintln(blankNils(args)...) },
	"printf":  func(format string, args ...any) string { return fmt.Sprintf(format, blankNils(args)...) },
}

// blank prints as nothing with any verb.
type blank string

func (blank) Format(fmt.State, rune) {}

func blankNils(args []any) []any {
	for i, arg := range args {
		if arg == nil {
			args[i] = blank("")
		}
	}
	return args
}

func length(item any) (int, error) {
	switch item.(type) {
	case nil:
		return 0, nil
	case string, HTML, []any, map[string]any:
		return reflect.ValueOf(item).Len(), nil
	}
	return 0, errors.New("wanted a table or a string")
}

// index gives nil for a key that is missing.
func index(item any, keys ...any) (any, error) {
	for _, key := range keys {
		switch table := item.(type) {
		case nil:
		case []any:
			item = nil
			if i, ok := position(key, len(table)-1); ok {
				item = table[i]
			}
		case map[string]any:
			name, ok := key.(string)
			if n, isNumber := operand(key).(float64); isNumber {
				name, ok = luavm.ExactText(lua.LNumber(n))
			}
			if item = nil; ok {
				item = table[name]
			}
		default:
			return nil, errors.New("wanted a table")
		}
	}
	return item, nil
}

// slice stops at the end of a list or string that is shorter than its bounds.
func slice(item any, bounds ...any) (any, error) {
	size, _ := length(item)
	ends := []int{0, size}
	for i, bound := range bounds {
		n, ok := position(bound, math.MaxInt32)
		if !ok || i >= len(ends) {
			return nil, errors.New("wanted up to two whole numbers from 0")
		}
		ends[i] = min(n, size)
	}
	from, to := ends[0], max(ends[0], ends[1])
	switch item := item.(type) {
	case nil:
		return nil, nil
	case string:
		return item[from:to], nil
	case []any:
		return item[from:to], nil
	}
	return nil, errors.New("wanted a list or a string")
}

// position returns v if it is a whole number from 0 to last.
func position(v any, last int) (int, bool) {
	n, ok := operand(v).(float64)
	return int(n), ok && n >= 0 && n <= float64(last) && n == math.Trunc(n)
}
