package luavm_test

import (
	"fmt"
	"slices"
	"strings"
)

// Every value gets arithmetic, concatenation and indexing from a metatable,
// so that a random program runs on instead of stopping at its first nil.
const randomPrelude = `
function text(v)
  if type(v) == "number" then return v ~= v and "nan" or v == 0 and "0" or tostring(v) end
  return (type(v) == "table" or type(v) == "function") and type(v) or (tostring(v):gsub("%-", "")):sub(1, 30)
end
function show(...) for i = 1, select("#", ...) do io.write(text((select(i, ...))), " ") end print() return ... end
function pass(...) return ... end
function none() end
function upto(n) return function(_, i) i = (i or 0) + 1 if i <= n then return i, -i end end end
function size(v) return type(v) == "number" and v or #text(v) end
function run(f, ...) if fuel > 0 and type(f) == "function" then fuel = fuel - 1 return f(...) end end
lenient = {__index = function(_, k) return text(k) end, __newindex = none, __unm = size}
for i, event in ipairs {"add", "sub", "mul", "concat"} do
  lenient["__" .. event] = function(a, b) return size(a) * i - size(b) end
end
for _, v in ipairs {true, 1, none} do debug.setmetatable(v, lenient) end
debug.setmetatable(nil, lenient)
for event, f in pairs(lenient) do if event ~= "__index" then getmetatable("")[event] = f end end
function box(t) return setmetatable(t, lenient) end
`

type generator struct {
	dice
	names    []string
	variadic bool
	inLoop   bool
	extended bool     // LuaJIT's syntax is allowed
	exits    []string // the labels ahead
}

func randomProgram(d dice) string { return randomProgramIn(d, false) }

func randomExtendedProgram(d dice) string { return randomProgramIn(d, true) }

func randomProgramIn(d dice, extended bool) string {
	return randomPrelude + d.some(40, 40, "\n", func() string {
		a := generator{dice: d, names: []string{"g", "h", "a", "b", "t"}, variadic: true, extended: extended}
		return "fuel, g, h, saved = 30, 1, nil, {}\nshow(pcall(function(...)\nlocal a, b, t = 2, 'b', box{}\n" +
			a.block(3, 8) + "\nend, 7, nil, 9))\nfuel = 30 for _, f in ipairs(saved) do show(pcall(run, f, 4)) end"
	})
}

func (a generator) name() string { return a.pick(a.names...) }

func (a generator) with(names ...string) generator {
	a.names = slices.Concat(a.names, names)
	return a
}

func (a generator) list(least, depth int) string {
	return a.some(least, 3, ", ", func() string { return a.expr(depth) })
}

func (a generator) expr(depth int) string {
	if depth <= 0 {
		if a.variadic && a.IntN(10) == 0 {
			return "..."
		}
		if a.extended && a.IntN(20) == 0 {
			return a.pick(`"\x41"`, `"\u{20AC}"`, "'a\\z \n b'")
		}
		return a.pick(a.name(), a.name(), a.name(), a.word("nil true false 1 7 2.5 's' '3'"))
	}
	sub := func() string { return a.expr(depth - 1 - a.IntN(2)) }
	switch a.IntN(13) {
	case 0, 1, 2:
		return sub() + " " + a.word("and or") + " " + sub()
	case 3:
		return sub() + " " + a.word("+ - * == ~=") + " " + sub()
	case 4:
		return "text(" + sub() + ") .. " + a.name() + " .. (" + sub() + ")"
	case 5:
		return "(size(" + sub() + ") " + a.word("< <= > >=") + " size(" + sub() + "))"
	case 6:
		return a.pick("not ", "not ", "- ") + sub()
	case 7:
		return "(" + sub() + ")"
	case 8:
		return a.word("pass show none") + "(" + a.list(0, depth-1) + ")"
	case 9:
		return "box{" + a.some(0, 4, ", ", func() string { return a.pick("", "", "x = ", "[true] = ") + sub() }) + "}"
	case 10:
		return a.name() + a.pick(".x", "[1]", "[2]", "["+sub()+"]")
	case 11:
		return "run(" + a.pick(a.name(), a.function(depth-1)) + ", " + a.list(1, depth-1) + ")"
	}
	return a.function(depth - 1)
}

func (a generator) function(depth int) string {
	a.inLoop, a.variadic, a.exits = false, a.IntN(2) == 0, nil
	params := "p, q"
	if a.variadic {
		params = "p, q, ..."
	}
	return "function(" + params + ")\n" + a.with("p", "q").block(depth, 2) + "\nend"
}

func (a generator) block(depth, most int) string {
	var lines []string
	exit := ""
	if a.extended && a.IntN(2) == 0 {
		exit = a.word("continue done")
		a.exits = append(slices.Clip(a.exits), exit)
	}
	for range 1 + a.IntN(most) {
		lines = append(lines, a.statement(depth)+";")
		if a.extended && a.IntN(3) == 0 {
			lines = append(lines, a.jump(depth)+";")
		}
	}
	lines = append(lines, "show("+a.name()+", "+a.name()+", "+a.name()+")")
	if a.inLoop && a.IntN(4) == 0 {
		lines = append(lines, "break")
	} else if a.IntN(6) == 0 || !a.inLoop && depth < 2 && a.IntN(3) == 0 {
		lines = append(lines, "return "+a.list(0, 2))
	}
	if exit != "" {
		last := len(lines) - 1
		lines[last] = "do " + lines[last] + " end ::" + exit + "::"
	}
	return strings.Join(lines, "\n")
}

// jump leaves a block, or makes a loop. A closure keeps the locals that it passes.
func (a generator) jump(depth int) string {
	keep := "if #saved < 9 then table.insert(saved, function() return " + a.name() + ", " + a.name() + " end) end "
	if len(a.exits) > 0 && (depth <= 0 || a.IntN(3) > 0) {
		return keep + "if " + a.expr(1) + " then goto " + a.pick(a.exits...) + " end"
	}
	a = a.with("e")
	return "do ::again:: local e = fuel fuel = fuel - 10 table.insert(saved, function() return e end)\n" +
		a.statement(depth-1) + "; if fuel > 0 then goto again end end"
}

func (a *generator) statement(depth int) string {
	loop := *a
	loop.inLoop = true
	kinds := 13
	if depth <= 0 {
		kinds = 5
	}
	switch a.IntN(kinds) {
	case 0, 1, 2:
		return a.some(1, 3, ", ", func() string { return a.name() + a.pick("", "", "", ".x", "[size("+a.name()+")]") }) +
			" = " + a.list(1, min(depth+1, 3))
	case 3, 4:
		values, names := a.pick("", " = "+a.list(1, depth), " = "+a.list(1, depth)), a.some(1, 3, ",", func() string { return a.word("a b c d e") })
		*a = a.with(strings.Split(names, ",")...)
		return "local " + names + values
	case 5:
		return fmt.Sprintf("if %s then\n%s\nelseif %s then\n%s\n%s end", a.expr(3), a.block(depth-1, 2),
			a.expr(1), a.block(depth-1, 2), a.pick("", "else "+a.block(depth-1, 2)))
	case 6:
		return "for i = " + a.word("1,2 2,1,-1 1,0") + " do\n" + loop.with("i").block(depth-1, 3) + "\nend"
	case 7:
		return "for k, v" + a.pick("", ", w") + " in " + a.word("upto(2) ipairs{5,6} next,{8}") + " do\n" + loop.with("k", "v").block(depth-1, 3) + "\nend"
	case 8:
		return "while fuel > 0 and (" + a.expr(2) + ") do fuel = fuel - 10\n" + loop.block(depth-1, 3) + "\nend"
	case 9:
		return "repeat fuel = fuel - 10 local r = fuel do\n" + loop.with("r").block(depth-1, 3) + "\nend until fuel < 0 or " + a.with("r").expr(2)
	case 10:
		return "show(pcall(run, " + a.function(depth-1) + ")) pcall(error)"
	case 11:
		return "show(coroutine.resume(coroutine.create(" + a.function(depth-1) + "), " + a.list(1, 1) + "))"
	}
	return "if #saved < 5 then table.insert(saved, " + a.function(depth-1) + ") end"
}
