local function try(f, ...) print(pcall(f, ...)) end

local env = { x = 5 }
print(load("y = x + ... return y", "chunk", "t", env)(2), env.y, y)
print(loadstring("return x", nil, nil, env)(), load("return type(print)")(), load(42))
print(load("return 1", "=name", "b"))
print(load("x =", "=name"))
print(load("x ="))
print(load(string.dump(function() return x end), "dump", "b", env)())
print(load(string.dump(function() end), "dump", "t"))
local pieces = { "return ", "x" }
print(load(function() return table.remove(pieces, 1) end, "pieces", "t", env)())
print(load("return function() return x end", "inner", "t", env)()())
local path = os.tmpname()
local file = io.open(path, "w")
file:write("return x, '\\x41'")
file:close()
print(loadfile(path, "t", env)())
os.remove(path)

print(xpcall(function(...) return select("#", ...), ... end, print, 1, nil, 3, nil))
print(xpcall(error, function(e) return "handled " .. e end, "boom", 0))
print(xpcall(function() end, print))

print(math.log(8, 2), math.log(100, 10), math.log(81, 3), math.log(10, 2), math.log(0.5, 4), math.log(0, 2), math.log(1))

print(("ab"):rep(3, ", "), ("ab"):rep(1, "-"), ("ab"):rep(0, "-"), ("ab"):rep(-1, "-"), (""):rep(3, "-"), ("x"):rep(2, 0))

print(("%s %s %5s|%-6s|%.2s"):format(nil, true, false, 1.5, setmetatable({}, { __tostring = function() return "abc" end })))
print(("%s"):format(env) == tostring(env), ("%s"):format(try) == tostring(try), (pcall(string.format, "%s")))

for _, move in ipairs { { 1, 3, 2 }, { 2, 4, 1 }, { 1, 4, 1 }, { 3, 2, 1 }, { 1, 2, 5 }, { -1, 1, 1 }, { 1, 4, 0 }, { 4, 6, 1 } } do
  local list, other = { "a", "b", "c", "d" }, { "w" }
  print(table.move(list, move[1], move[2], move[3], other) == other, unpack(other, 0, 6))
  print(table.move(list, unpack(move)) == list, unpack(list, 0, 6))
end

local bit = require "bit"
print(bit == require "bit", bit == _G.bit, bit.band(0xff, "15", 7), bit.tohex(255), bit.tohex(-1, -4), bit.tohex(1, 10))
print(pcall(function() bit.band() end))
print(pcall(function() bit.lshift(1, {}) end))
try(bit.tobit, 2 ^ 32 + 1.5)
