package stdlib

import (
	"slices"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
	"github.com/luat-go/luat-go/internal/lua/luavm/pattern"
)

type stringLib struct {
	m        *engine.Machine
	patterns map[string]*pattern.Pattern // a cache
	captures [8]pattern.Capture          // for find and match, which run no Lua meanwhile
}

func openString(m *engine.Machine, code *loader) {
	lib := &stringLib{m: m}
	tb := module(lib.m, "string", functions{
		{"byte", lib.stringByte}, {"char", stringChar}, {"dump", code.dump}, {"find", lib.find},
		{"format", lib.format}, {"gfind", lib.gmatch}, {"gmatch", lib.gmatch}, {"gsub", lib.gsub},
		{"len", func(L *lua.LState) int { return push(L, integer(lib.m, len(checkString(L, 1)))) }},
		{"lower", flipCase('A')}, {"match", lib.match}, {"pack", lib.pack}, {"packsize", lib.packSize},
		{"rep", lib.rep}, {"reverse", reverse}, {"sub", sub}, {"unpack", lib.unpack}, {"upper", flipCase('a')},
	})
	mt := engine.NewTable(0, 1)
	setField(mt, "__index", tb)
	lib.m.SetMetatable(lua.LString(""), mt)
}

// fromStart turns a negative position, which counts from the end, into a positive one.
func fromStart(position int, s string) int {
	if position < 0 {
		position += len(s) + 1
	}
	return max(position, 0)
}

func span(s string, first, last int) string {
	first, last = max(fromStart(first, s), 1), min(fromStart(last, s), len(s))
	if first > last {
		return ""
	}
	return s[first-1 : last]
}

// part returns a piece of whole. A small piece of a large string is copied,
// or keeping it would keep the large one alive.
func part(whole, piece string) lua.LValue {
	if len(whole) > 1024 && len(piece) > 1 && len(piece) < len(whole)/4 {
		piece = strings.Clone(piece)
	}
	return stringValue(piece)
}

func sub(L *lua.LState) int {
	s := checkString(L, 1)
	return push(L, part(s, span(s, checkInt(L, 2), optInt(L, 3, -1))))
}

func (lib *stringLib) stringByte(L *lua.LState) int {
	s := checkString(L, 1)
	first := fromStart(optInt(L, 2, 1), s)
	s = span(s, first, optInt(L, 3, first))
	if !engine.Reserve(L, len(s)) {
		fail(L, "stack overflow (string slice too long)")
	}
	for i := range len(s) {
		L.Push(integer(lib.m, int(s[i])))
	}
	return len(s)
}

func stringChar(L *lua.LState) int {
	char := func(n int) byte {
		code := checkInt(L, n)
		if code < 0 || code > 255 {
			argError(L, n, "invalid value")
		}
		return byte(code)
	}
	if L.GetTop() == 1 {
		return push(L, oneByte[char(1)])
	}
	text := make([]byte, L.GetTop())
	for i := range text {
		text[i] = char(i + 1)
	}
	return push(L, lua.LString(text))
}

// flipCase changes the case of the 26 letters from first on.
func flipCase(first byte) lua.LGFunction {
	return func(L *lua.LState) int {
		s, out := checkString(L, 1), builder{L: L, m: engine.Of(L)}
		out.add(s)
		for i, c := range out.text {
			var flip byte
			if c-first < 26 {
				flip = 'a' ^ 'A'
			}
			out.text[i] = c ^ flip
		}
		return push(L, out.result())
	}
}

func (lib *stringLib) rep(L *lua.LState) int {
	s, count, separator := checkString(L, 1), checkInt(L, 2), optString(L, 3, "")
	if count <= 0 {
		return push(L, lua.LString(""))
	}
	size := int64(len(s))*int64(count) + int64(len(separator))*int64(count-1)
	lib.m.CheckSize(L, size)
	if count == 1 {
		return push(L, stringValue(s))
	}
	return push(L, lua.LString(repeat(lib.m, s+separator, int(size))))
}

// repeat returns the first size bytes of unit, repeated. It copies in pieces, so that an interrupt can stop it.
func repeat(m *engine.Machine, unit string, size int) string {
	const piece = 64 << 10
	if size == 0 {
		return ""
	}
	block := strings.Repeat(unit, (min(size, piece)+len(unit)-1)/len(unit))
	if size <= len(block) {
		return block[:size]
	}
	var out strings.Builder
	out.Grow(size)
	for out.Len() < size {
		m.Poll()
		out.WriteString(block[:min(len(block), size-out.Len())])
	}
	return out.String()
}

func reverse(L *lua.LState) int {
	text := []byte(checkString(L, 1))
	slices.Reverse(text)
	return push(L, lua.LString(text))
}
