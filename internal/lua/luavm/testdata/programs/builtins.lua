-- Strings, numbers and tables at their edges.
print(("hello"):byte(), ("hello"):byte(-2, -1)) print(("a"):byte(5)) print((""):byte())
print(("hello"):sub(0), ("hello"):sub(-3, -2), ("hello"):sub(4, 2), ("hello"):sub(-100, 100), ("hello"):sub(2.9))
print(("é\200a"):upper(), ("ÉA"):lower(), ("abc"):reverse(), ("ab"):rep(0), ("ab"):rep(-1), ("ab"):rep(2), string.len(123))
print(("%q"):format('a"\\\n\r\0b'), ("%5s|%-5s|%.2s|%c|%%"):format("a", "b", "xyz", 65))
print(("a.b"):find(".", 1, true), ("abc"):find("", 10), ("abc"):find("b", -1), ("a)"):find(")"))
print(("THE (quick) fox"):find("%f[%a]%a+", 2), ("f(a(b)c)d"):match("%b()"), ("abab"):match("()(ab)%2()"))
print(("abc"):gsub("", "-")) print(("abc"):gsub("%w", "%0%1", 2)) print(("abc"):gsub("^.", "%%"))
print(("$a $b"):gsub("%$(%w)", {a = 1.5, b = false})) print(("ab"):gsub(".", function(c) return c == "a" and c:byte() end))
print(pcall(string.gsub, "a", "a", "%2")) print(pcall(string.gsub, "a", "a", {a = {}}))
for k, v in ("a=1, b=2"):gmatch("(%w+)=(%w+)") do print(k, v) end
for _, s in ipairs {"", " ", "1e", "0x", "1 2", " 1\n", "1_0", "0b1", "0o7", "0x1p4", "-0x10", "1e400", "+.5", "5.", ".", "1f", "inf"} do
  print(s, tonumber(s))
end
print(tonumber("ff", 16), tonumber("0xFF", 16), tonumber("z", 36), tonumber("8", 8), tonumber(" 11 ", 2), tonumber({}))
print(math.huge, -math.huge, math.floor(-0.5), math.ceil(1.2), math.fmod(-7, 3), math.log10(1000), math.max(1, 9, 3), math.min(2, -2))
print(math.modf(-3.75)) print(math.frexp(8)) print(math.ldexp(1, 10), math.deg(math.pi), math.rad(90), math.sqrt(2), math.exp(1))
print(pcall(math.random, 0)) print(math.random(3, 3))
local t = {1, 2, 3}
t[100] = 1
print(#t, table.maxn(t), table.concat(t, ","))
t = {}
t[5], t[0], t[-1], t[1.5], t[20261225], t[2 ^ 53] = 1, 2, 3, 4, 5, 6
local sum = 0
for k, v in pairs(t) do sum = sum + v; t[k] = nil end
print(#t, sum, next(t))
t = {"b"}
table.insert(t, "d") table.insert(t, 1, "a") table.insert(t, 3, "c") table.insert(t, 5, "e")
print(table.concat(t), table.remove(t, 1), table.remove(t), table.concat(t), table.remove(t, 9))
print(select("#", table.remove({})), table.getn(t), table.concat({1.5, 2, 1e20}, " ", 2))
for i = 1, 200 do t[i] = (i * 37) % 101 end
table.sort(t, function(a, b) return a > b end)
print(table.concat(t, " ", 1, 12), pcall(table.sort, {1, "a", 2}) == false)
t = {}
for i = 1, 1000 do t["k" .. i] = i; t["k" .. i - 3] = nil end
sum = 0
for _, v in pairs(t) do sum = sum + v end
print(sum, pcall(next, t, "never"))
print(rawequal(t, t), rawget(t, "k1000"), rawset(t, 1, 2) == t, tostring(nil), type(tostring(t)))
