-- Run-time errors name the variable, the operation and the line.
local function try(...) print(pcall(...)) end
local up, t = nil, {a = {}}
try(function() return missing.x end)
try(function() local v; return v.x end)
try(function() return up.x end)
try(function() return t.b.c end)
try(function() t.a.b.c = 1 end)
try(function() t[1][2] = 1 end)
try(function() missing() end)
try(function() t.a.run() end)
try(function() return t:run() end)
try(function() return (up or t.b).x end)
try(function() return t.n + 1 end)
try(function() local s = "x"; return 1 + s end)
try(function() return -t end)
try(function() return #up end)
try(function() local name; return "a" .. name .. "b" end)
try(function() return "a" .. t end)
try(function() return t < t end)
try(function() return 1 <= "2" end)
try(function() return up > 1 end)
try(function() t[nil] = 1 end)
try(function() t[0 / 0] = 1 end)
try(function() for _ = "a", 2 do end end)
try(function() for _ = 1, {} do end end)
try(function() for _ in up do end end)
try(function() for _ in pairs(up) do end end)
try(function() ("x"):rep({}) end)
try(function() string.rep() end)
try(function() setmetatable(1, {}) end)
try(function() table.insert(t, 1, 2, 3) end)
try(function() return table.concat({1, {}, 3}) end)
try(function() assert(false) end)
try(function() assert(nil, "100%d") end)
try(function() error("50% off") end)
try(function() error("plain", 0) end)
try(function() error(42) end)
try(function() error() end)
local function blame() error("caller", 2) end
try(function()
  blame()
end)
try(function() return blame() end)
try(error, "no position")
try(nil)
print(select(2, pcall(error, t)) == t)
print(xpcall(function() error("a") end, function(e) return e .. "!", 2 end))
print(xpcall(function() error("a") end, function() error("b") end))
local function deep(n) return 1 + deep(n + 1) end
try(deep, 1)
print(xpcall(function() deep(1) end, function(e) return "handled " .. e end))
for _, source in ipairs {
  "x = = 1", "x", "for i do end", "if x then\n\nelse", "f(\n1,\n2", "x = 'abc\ny'", "x = 1..2", "break",
  "return 1 x = 2", "function f(a,) end", "function f() return ... end", "a.b:c = 1", "f\n(g)", "local 1",
  "x = {1 2}", "(a) = 1", "x = 3x",
} do
  print(loadstring(source))
end
