package luavm_test

import (
	"fmt"
	"strings"
	"testing"

	lua "github.com/yuin/gopher-lua"

	"github.com/luat-go/luat-go/internal/lua/luavm"
)

// The programs in testdata/NAME print what the interpreter NAME prints.
var peers = []string{"luajit", "lua5.3"}

func TestDialectPrograms(t *testing.T) {
	for _, peer := range peers {
		eachProgram(t, peer, func(t *testing.T, source, expected string) { sameLines(t, output(t, source), expected) })
	}
}

func TestExpectedFilesAreWhatThePeersPrint(t *testing.T) {
	for _, peer := range peers {
		eachProgram(t, peer, func(t *testing.T, source, expected string) { sameLines(t, expected, printedBy(t, peer, source)) })
	}
}

func TestRandomProgramsAgreeWithLuaJIT(t *testing.T) {
	compareRandom(t, "luajit", *seeds/3, map[string]func(dice) string{"language": randomExtendedProgram, "labels": randomLabels, "bit": randomBits})
}

func TestRandomProgramsAgreeWithLua53(t *testing.T) {
	compareRandom(t, "lua5.3", *seeds/3, map[string]func(dice) string{"pack": randomPacks, "utf8": randomUTF8})
}

// randomLabels prints whether sources compile. Of several mistakes, LuaJIT may name another first.
func randomLabels(d dice) string {
	var block func(depth int) string
	block = func(depth int) string {
		return d.some(0, 4, " ", func() string {
			if depth == 0 || d.IntN(3) > 0 {
				return d.pick("goto a", "goto b", "::a::", "::b::", "::a::", "local x", "f()")
			}
			return fmt.Sprintf(d.pick("do %s end", "repeat %s until x", "for i in f do %s end", "if x then %s else ::b:: end", "local function f(p) %s end"), block(depth-1))
		})
	}
	return d.some(300, 300, "\n", func() string { return fmt.Sprintf("print(%q, not loadstring(%[1]q))", block(3)) })
}

func randomBits(d dice) string {
	number := func() string {
		return d.pick(fmt.Sprint(d.IntN(70)-20), fmt.Sprint(d.Uint32()), fmt.Sprint(d.Int64N(1<<52)-1<<51),
			d.word("0.5 1.5 -2.5 3.7 2^31 -2^31 2^32 2^53 2^60+2^20 1/0 '12'"))
	}
	return `local bit = require "bit"` + "\n" + d.some(300, 300, "\n", func() string {
		call := d.pick(
			d.word("tobit bnot bswap tohex")+"("+number(), d.word("band bor bxor")+"("+d.some(1, 4, ", ", number),
			d.word("lshift rshift arshift rol ror")+"("+number()+", "+number(), fmt.Sprintf("tohex(%s, %d", number(), d.IntN(21)-10))
		return fmt.Sprintf("print(%q, bit.%[1]s))", call)
	})
}

// showResults prints results in a way that hides Lua 5.3's integers, and the rounding of those past 2^53.
const showResults = `local function show(f)
  local results = table.pack(pcall(f))
  for i = 1, results.n do
    local v = results[i]
    if type(v) == "number" then v = v ~= v and "nan" or ("%.17g"):format(v) end
    io.write(tostring(v):gsub("[^ -~]", function(c) return "\\" .. c:byte() end), " ")
  end
  print()
end
`

func randomPacks(d dice) string {
	return showResults + d.some(300, 300, "\n", func() string {
		var values string
		format := d.some(0, 5, "", func() string {
			switch d.IntN(12) {
			case 0, 1, 2:
				return d.pick("<", ">", "=", " ", "!", "!2", "!4", "x", "Xi4", "Xh", "Xd")
			case 3, 4:
				values += ", " + d.word(`"" "a" "abc" "a\0b" 12`)
				return d.word("s s1 s2 s3 s9 z c0 c3 c5")
			case 5:
				values += ", " + d.word("0 1.5 -0.1 1e30 1/0 '3'")
				return d.word("f d n")
			case 6:
				values += ", 1"
				return d.word("i1 i2 i4 I1 I2 I4 b B !3i4 i0 I17 c Xzb Xc1b y")
			}
			values += ", " + d.word("0 1 1 7 100 127 128 255 256 -1 -128 -129 65535 2^31 -2^31 2^32 2^53")
			return d.word("b B h H i I l L j J T i1 i3 I3 i7 I7 i8 I8 i9 I12 i16")
		})
		// Lua 5.3 misreads a huge length, and a string with no zero byte after it.
		noise := d.some(0, 20, "", func() string { return d.word(`\0 \0 \0 \1 \2 \127 \128 \255`) })
		if strings.ContainsAny(format, "sz") {
			noise = ""
		}
		return fmt.Sprintf(`show(function() return %[1]q, (string.pack(%[1]q%[2]s)) end)
			show(function() return 0, string.unpack(%[1]q, (string.pack(%[1]q%[2]s))) end)
			show(function() return (string.packsize(%[1]q)) end)
			show(function() return 0, string.unpack(%[3]q, "%[4]s", %[5]d) end)`,
			format, values, strings.ReplaceAll(format, "z", ""), noise, d.IntN(6)-1)
	})
}

func randomUTF8(d dice) string {
	return showResults + d.some(300, 300, "\n", func() string {
		text := d.some(0, 5, "", func() string {
			if d.IntN(8) == 0 {
				return d.word(`\x80 \xC3 \xC0\x80 \xE0\x80\x80 \xE2\x82 \xED\xA0\x80 \xED\xBF\xBF \xF4\x90\x80\x80 \xFF`)
			}
			return d.word(`a \0 \u{F1} \u{20AC} \u{FFFD} \u{D7FF} \u{1F600} \u{10FFFF}`)
		})
		positions := d.some(0, 2, "", func() string { return fmt.Sprint(", ", d.IntN(16)-7) })
		return "show(function() " + d.pick(
			fmt.Sprintf(`return 0, utf8.%s("%s"%s)`, d.word("len codepoint offset"), text, positions),
			fmt.Sprintf(`return 0, utf8.offset("%s", %d)`, text, d.IntN(9)-4),
			fmt.Sprintf(`for at, code in utf8.codes("%s") do io.write(at, ":", code, " ") end`, text),
			fmt.Sprintf(`return (utf8.char(%d, %d))`, d.IntN(1<<d.IntN(22)), d.IntN(1<<16)),
		) + " end)"
	})
}

func TestAnAppsOwnModuleOrGlobalWins(t *testing.T) {
	own := newVM(t, luavm.Options{Module: func(name string) (*luavm.Chunk, error) {
		return luavm.Compile(name+".lua", []byte(`return "own " .. ...`))
	}})
	expectAll(t, own, map[string]string{`return require "bit", require "utf8", bit`: "own bit own utf8 nil"})
	expectAll(t, newVM(t, luavm.Options{}), map[string]string{
		`bit, utf8 = 1, 2 return require("bit").bor(1, 2), require("utf8").len("é"), bit, utf8`: "3 1 1 2",
	})
}

// FuzzUnpack checks that what string.unpack reads can be packed, and is then read the same.
func FuzzUnpack(f *testing.F) {
	f.Add(">BHs1z<i3fc2", "\x01\x02\x01\x04nameend\x00\xfe\xff\xff\x00\x00\x00\x3fab", 1)
	f.Add("!8 b Xi8 i16 s9 x d", strings.Repeat("\x00", 64), -60)
	vm := newVM(f, luavm.Options{MaxString: 1 << 20})
	check := load(f, vm, `local format = ...
		local read = table.pack(pcall(string.unpack, ...))
		if not read[1] then return assert(not read[2]:find("panicked"), read[2]) end
		assert(read[read.n] >= 1 and read[read.n] <= #select(2, ...) + 1)
		local packed, data = pcall(string.pack, format, unpack(read, 2, read.n - 1))
		if not packed then return assert(data:find("integer"), data) end -- it was rounded up, out of range
		local again = { string.unpack(format, data) }
		for i = 1, read.n - 2 do assert(again[i] == read[i + 1] or again[i] ~= again[i]) end`)
	f.Fuzz(func(t *testing.T, format, data string, position int) {
		if _, err := vm.Call(check, lua.LString(format), lua.LString(data), lua.LNumber(position)); err != nil {
			t.Fatal(err)
		}
	})
}
