package stdlib

import (
	"unicode/utf16"
	"unicode/utf8"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm/engine"
)

// utf8Lib is Lua 5.3's utf8. That takes surrogates for characters, which Go's does not.
type utf8Lib struct{ m *engine.Machine }

func newUTF8(m *engine.Machine) *lua.LTable {
	lib := &utf8Lib{m}
	tb := fill(m, engine.NewTable(0, 6), functions{
		{"char", utf8Char}, {"codepoint", lib.codePoint}, {"codes", lib.codes}, {"len", lib.length}, {"offset", lib.offset},
	})
	engine.Set(tb, lua.LString("charpattern"), lua.LString("[\x00-\x7F\xC2-\xF4][\x80-\xBF]*"))
	return tb
}

// continues reports whether s[i] exists and is not the first byte of a character.
func continues(s string, i int) bool { return i < len(s) && !utf8.RuneStart(s[i]) }

// decodeChar reads the character at the start of s. Its size is 0 if it is invalid.
func decodeChar(s string) (r rune, size int) {
	r, size = utf8.DecodeRuneInString(s)
	switch {
	case r != utf8.RuneError || size > 1:
		return r, size
	case continues(s, 1) && continues(s, 2) && s[0] == 0xED:
		return 0xD000 | rune(s[1]&0x3F)<<6 | rune(s[2]&0x3F), 3
	}
	return 0, 0
}

func utf8Char(L *lua.LState) int {
	text := make([]byte, 0, 16)
	for i := 1; i <= L.GetTop(); i++ {
		switch r := rune(checkInt(L, i)); {
		case utf16.IsSurrogate(r):
			text = append(text, 0xED, 0x80|byte(r>>6)&0x3F, 0x80|byte(r)&0x3F)
		case utf8.ValidRune(r):
			text = utf8.AppendRune(text, r)
		default:
			argError(L, i, "value out of range")
		}
	}
	return push(L, lua.LString(text))
}

func (lib *utf8Lib) codePoint(L *lua.LState) int {
	s := checkString(L, 1)
	first := fromStart(optInt(L, 2, 1), s)
	last := fromStart(optInt(L, 3, first), s)
	if first < 1 {
		argError(L, 2, "out of range")
	}
	if last > len(s) {
		argError(L, 3, "out of range")
	}
	if !engine.Reserve(L, max(last-first+1, 0)) {
		fail(L, "stack overflow (string slice too long)")
	}
	count := 0
	for at := first - 1; at < last; count++ {
		r, size := decodeChar(s[at:])
		if size == 0 {
			fail(L, "invalid UTF-8 code")
		}
		L.Push(integer(lib.m, int(r)))
		at += size
	}
	return count
}

func (lib *utf8Lib) codes(L *lua.LState) int {
	checkString(L, 1)
	return push(L, L.NewFunction(lib.nextCode), L.Get(1), lua.LNumber(0))
}

func (lib *utf8Lib) nextCode(L *lua.LState) int {
	s, at := checkString(L, 1), max(optInt(L, 2, 0), 0)
	for at > 0 && continues(s, at) {
		at++
	}
	if at >= len(s) {
		return 0
	}
	r, size := decodeChar(s[at:])
	if size == 0 || continues(s, at+size) {
		fail(L, "invalid UTF-8 code")
	}
	return push(L, integer(lib.m, at+1), integer(lib.m, int(r)))
}

func (lib *utf8Lib) length(L *lua.LState) int {
	s := checkString(L, 1)
	first, last := fromStart(optInt(L, 2, 1), s), fromStart(optInt(L, 3, -1), s)
	if first < 1 || first > len(s)+1 {
		argError(L, 2, "initial position out of string")
	}
	if last > len(s) {
		argError(L, 3, "final position out of string")
	}
	count := 0
	for at := first - 1; at < last; count++ {
		size := 1
		if s[at] >= utf8.RuneSelf {
			_, size = decodeChar(s[at:])
		}
		if size == 0 {
			return push(L, lua.LNil, integer(lib.m, at+1))
		}
		at += size
	}
	return push(L, integer(lib.m, count))
}

func (lib *utf8Lib) offset(L *lua.LState) int {
	s, n, start := checkString(L, 1), checkInt(L, 2), 1
	if n < 0 {
		start = len(s) + 1
	}
	at := fromStart(optInt(L, 3, start), s) - 1
	if at < 0 || at > len(s) {
		argError(L, 3, "position out of range")
	}
	if n != 0 && continues(s, at) {
		fail(L, "initial position is a continuation byte")
	}
	for n > 1 && at < len(s) {
		at++
		if !continues(s, at) {
			n--
		}
	}
	for at > 0 && (n < 0 || continues(s, at)) {
		at--
		if n < 0 && (at == 0 || !continues(s, at)) {
			n++
		}
	}
	if n < 0 || n > 1 {
		return push(L, lua.LNil)
	}
	return push(L, integer(lib.m, at+1))
}
