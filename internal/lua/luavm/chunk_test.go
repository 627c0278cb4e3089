package luavm_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/luat-go/luat-go/internal/lua/luavm"
)

func compile(t *testing.T, source string) *luavm.Chunk {
	t.Helper()
	chunk, err := luavm.Compile("app.lua", []byte(source))
	if err != nil {
		t.Fatal(err)
	}
	return chunk
}

func TestDecodeGivesOneTextHoweverSaved(t *testing.T) {
	const clean = "\nreturn [[é😀\nb]]\n"
	windows := strings.ReplaceAll(clean, "\n", "\r\n")
	saved := []string{clean, windows, "\ufeff" + windows, "\ufeff\ufeff" + clean, strings.ReplaceAll(clean, "\n", "\r"), "#!/usr/bin/env lua" + windows}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		wide, _ := unicode.UTF16(order, unicode.UseBOM).NewEncoder().String("#!lua" + windows)
		saved = append(saved, wide)
	}
	for _, raw := range saved {
		if text, err := luavm.Decode("app.lua", []byte(raw)); string(text) != clean {
			t.Errorf("%q gave %q, %v", raw, text, err)
		}
	}
}

func TestCompileErrorsNameTheCause(t *testing.T) {
	for source, want := range map[string]string{
		"\x1bLuaQ\x00":                          "app.lua: this is not text, since it has zero bytes: it may be bytecode",
		"\x7fELF\x02\x01\x01\x00":               "app.lua: this is not text",
		"x\x00=\x001\x00":                       "UTF-16 without a byte order mark; save the Lua source as plain text in UTF-8",
		"\xff\xfe\x00\x00x\x00\x00\x00":         "UTF-32",
		"#!lua\r\n\r\nif x then\r\n":            "app.lua:4: 'end' expected (to close 'if' at line 3) near '<eof>'",
		"\nx = 7 // 2":                          "app.lua:2: unexpected symbol near '/'; this is Lua 5.1, which has no // operator: write math.floor",
		"x = a & 1":                             "no bitwise",
		"x = a << 1":                            "no bitwise",
		"f(a ~ b)":                              "no bitwise",
		"goto next":                             "app.lua:1: undefined label 'next'",
		"::top:: ::top::":                       "duplicate label 'top'",
		"return ::a::":                          "write `do return end`",
		`x = "C:\users"`:                        `near '\users"'; \u takes a Unicode character's hex number in braces`,
		`x = "\xZ1"`:                            `invalid escape sequence near '\xZ1'; \x takes two hex digits`,
		"local x <const> = 1":                   "<const>",
		"if a != b then end":                    "write ~=",
		"x += 1":                                "x = x + 1",
		"while x do continue end":               "no continue",
		"// note":                               "a comment starts with --",
		"x = “a”":                               "typographic quote",
		"x =\u00a01":                            "U+00A0",
		strings.Repeat("\n", 8<<20+1):           "over 8 MiB",
		`{\rtf1\ansi x = 1}`:                    "rich text",
		"\x1b[1mx = 1":                          "U+001B",
		"<<<<<<< HEAD":                          "merge conflict",
		"\nx = [[\n\n":                          "app.lua:2: unfinished long string",
		"x = " + strings.Repeat("{", 1e5):       "nested too deep",
		"x = " + strings.Repeat("not ", 1e5):    "nested too deep",
		"x = 1" + strings.Repeat("+a", 1e5):     "nested too deep",
		"f" + strings.Repeat("()", 1e5):         "nested too deep",
		strings.Repeat("do ", 1e5):              "nested too deep",
		strings.Repeat("local a\n", 201):        "app.lua:201: the function has more than 200 local variables",
		"f(" + strings.Repeat("1,", 300) + "1)": "values in use at once",
	} {
		if _, err := luavm.Compile("app.lua", []byte(source)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q gave %v, want %q", source, err, want)
		}
	}
}

func TestRequiresAndFieldLines(t *testing.T) {
	chunk := compile(t, `local a = require "a"
		local ok = pcall(require, "b") -- require "comment"
		function f() return require("c.d").x, require(name), luat.actor("e", {}) end
		app.state = {}
		return {["name"] = "x",
			version = "1", state = 2}`)
	if got := fmt.Sprint(chunk.Requires()); got != "[{a 1 false false} {b 2 true false} {c.d 3 false true} {e 3 true true}]" {
		t.Errorf("Requires gave %s", got)
	}
	for key, want := range map[string]int{"state": 4, "name": 5, "version": 6, "x": 0} {
		if got := chunk.FieldLine(key); got != want {
			t.Errorf("FieldLine(%q) is %d, want %d", key, got, want)
		}
	}
}

func TestAChunkThatIsCompiledToRunStillKnowsItsLines(t *testing.T) {
	source := []byte("return {\r\n name = '\\xZ',\r\n state = 2 }")
	chunk, err := luavm.CompileToRun("app.lua", source, true)
	clear(source)
	if err != nil || chunk.FieldLine("state") != 3 {
		t.Errorf("state is not on line 3: %v", err)
	}
}

func TestExports(t *testing.T) {
	for source, want := range map[string]string{
		`luat.export("a", {n = 1, add = function(x, ...) end})`:                                           "[{a 1 [{add [x ...]}] false }]",
		`local T = {} function T:b(x) end function f() l.export("a", T) end T.a = function() T.n = 1 end`: "[{a 1 [{a []} {b [x]}] false }]",
		`local function get(k) end local T = {get = get} luat.export("a", T)`:                             "[{a 1 [{get [k]}] false }]",
		`local T = {} function T.x() end do local T = {} luat.export("a", T) end`:                         "[{a 1 [] false }]",
		`local m = require "mod" luat.export("a", m) luat.export("b", require "other")`:                   "[{a 1 [] false mod} {b 1 [] false other}]",
		`local T = {f = function() end} T[name] = function() end luat.export("a", T)`:                     "[{a 1 [{f []}] true }]",
		`local T = {} mixin(T) luat.export("a", T)`:                                                       "[{a 1 [] true }]",
		`luat.export("a", {f = wrap(g)})`:                                                                 "[{a 1 [] true }]",
		`luat.export("a", make())`:                                                                        "[{a 1 [] true }]",
		`function f(T) luat.export("a", T) end`:                                                           "[{a 1 [] true }]",
	} {
		if got := fmt.Sprint(compile(t, source).Exports()); got != want {
			t.Errorf("%s\n got %s\nwant %s", source, got, want)
		}
	}
	for source, want := range map[string]string{
		`local M = {} function M.f(a) return 1 end return M`: "[{f [a]}] false",
		`if x then return {} end return {}`:                  "[] true",
		`return require "other"`:                             "[] true",
	} {
		if got := fmt.Sprint(compile(t, source).Returned()); got != want {
			t.Errorf("%s\n got %s\nwant %s", source, got, want)
		}
	}
}

// FuzzCompile also runs what compiles, with no builtins, to check the code generator.
func FuzzCompile(f *testing.F) {
	for _, source := range places {
		f.Add([]byte(source))
	}
	f.Add([]byte("local a, t = ..., {1, x = 2, ...} repeat a, t[1] = -#t .. 'x', a or 1 < 2 until a for i = 1, 2 do break end"))
	f.Add([]byte(`for i = 1, 3 do ::a:: local s = "\x41\z \u{20AC}" f = function() return s end if i then goto b end goto a ::b:: end`))
	f.Add([]byte("\xff\xfex\x00=\x001\x00"))
	f.Fuzz(func(t *testing.T, raw []byte) {
		chunk, err := luavm.Compile("app.lua", raw)
		if err != nil {
			if !strings.HasPrefix(err.Error(), "app.lua:") {
				t.Fatalf("no position in %q", err)
			}
			return
		}
		vm := newVM(t, luavm.Options{MaxString: 1 << 16})
		fn := vm.Load(chunk)
		fn.Env = vm.L().NewTable()
		defer time.AfterFunc(20*time.Millisecond, func() { vm.Interrupt(errStop) }).Stop()
		if _, err := vm.Call(fn); err != nil && strings.Contains(err.Error(), "panicked") {
			t.Fatal(err)
		}
	})
}
