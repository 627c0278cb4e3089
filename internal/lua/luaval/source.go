package luaval

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/luat-go/luat-go/internal/lua/luavm"
	lua "github.com/yuin/gopher-lua"
)

// WriteSource writes saved state as a Lua file that returns it, for a person to read or to load.
// It has one assignment for each entry, which keeps cycles and shared parts. What is not plain data becomes text.
func WriteSource(w io.Writer, data []byte) error {
	root, err := Restore(data, plainMaker{})
	if err != nil {
		return err
	}
	luavm.Set(root, lua.LNumber(3), lua.LNil) // what the version declared
	out := bufio.NewWriter(w)
	tables, numbers := []*lua.LTable{root}, map[*lua.LTable]int{root: 1}
	expression := func(value lua.LValue) string {
		t, isTable := value.(*lua.LTable)
		if !isTable {
			return literal(value)
		}
		if numbers[t] == 0 {
			tables = append(tables, t)
			numbers[t] = len(tables)
			fmt.Fprintf(out, "t[%d] = {}\n", len(tables))
		}
		return fmt.Sprintf("t[%d]", numbers[t])
	}
	fmt.Fprintln(out, "local t = { {} }")
	for i := 0; i < len(tables); i++ {
		luavm.Each(tables[i], func(key, value lua.LValue) bool {
			line := fmt.Sprintf("t[%d][%s] = %s", i+1, expression(key), expression(value))
			fmt.Fprintln(out, line)
			return true
		})
	}
	fmt.Fprintln(out, "return t[1][1], t[1][2]")
	return out.Flush()
}

func literal(value lua.LValue) string {
	switch v := value.(type) {
	case lua.LString:
		return Quote(string(v))
	case lua.LBool:
		return v.String()
	case lua.LNumber:
		if f := float64(v); math.IsNaN(f) {
			return "0/0"
		} else if math.IsInf(f, 0) {
			return fmt.Sprintf("%v/0", math.Copysign(1, f))
		}
		return strconv.FormatFloat(float64(v), 'g', -1, 64)
	}
	return `"null"`
}

// IsName reports whether key is a string that has the form of an identifier.
func IsName(key lua.LValue) bool {
	const letters = "_abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	name, _ := key.(lua.LString)
	return name != "" && strings.Contains(letters, string(name[:1])) && strings.Trim(string(name), letters+"0123456789") == ""
}

// Quote returns text as a Lua string with nothing unprintable in it.
func Quote(text string) string {
	out := []byte{'"'}
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		switch at := strings.IndexRune("\"\\\n\t\r", r); {
		case at >= 0:
			out = append(out, '\\', `"\ntr`[at])
		case r != utf8.RuneError && unicode.IsPrint(r):
			out = append(out, text[:size]...)
		default:
			for _, b := range []byte(text[:size]) {
				out = fmt.Appendf(out, `\%03d`, b)
			}
		}
		text = text[size:]
	}
	return string(append(out, '"'))
}
