-- Scopes, closures, varargs, constructors and metamethods.
local f = "outer"
do local f = function() return f end; print(f()) end
local fns = {}
for i = 1, 5 do
  do local j = i * 2; fns[i] = function() j = j + 1; return i, j end; if i == 3 then break end end
end
local a, b, c = "clobber", "the", "registers"
print(fns[3]()) print(fns[3]()) print(fns[1]())
local n = 0
repeat local k = n; fns[n] = function() return k end; n = n + 1 until k >= 2
print(fns[0](), fns[1](), fns[2]())
local function param(x) x = tostring(type(x)) .. x; return x end
print(param(1))
local t, i = {}, 1
t[i], i = "first", 2
i, t[i] = 3, "second"
print(t[1], t[2], t[3], i)
local function three() return 1, 2, 3 end
print(#{three()}, #{three(), three()}, #{(three())}, #{three(), k = three()})
a, b, c = three(), 10
print(a, b, c)
local function old(...) return arg.n, arg[2] end
print(old(1, "two", nil))
local function count(...) return select("#", ...), select(-1, ...) end
print(count(nil, nil, 3)) print(unpack({1, nil, 3})) print(unpack({}, 1, 2))
for _, size in ipairs {49, 50, 51, 100, 26000} do
  local list = loadstring("local function f() return 'y', 'z' end return {" .. ("7,"):rep(size) .. "k = 1, f()}")()
  print(#list, list[size], list[size + 1], list.k)
end
local many = {}
for k = 1, 600 do many[k] = ("t.k%d = %d.5"):format(k, k) end
print(loadstring("local t = {}" .. table.concat(many, " ") .. " function t:m() return self.k599 + 0.25 end return t:m()")())
for k = 1, 0 do print("never", k) end
for k = "1", "2" do print(k) end
for k = 1, 0, -0.5 do print(k) end
print("010" + 0, "0x10" * 1, " 5 " - 1, "1e1" / 1, -"2", 10 .. 20, 2 ^ 3 ^ 2, -2 ^ 2, 5 % -3, -5 % 3, 5.5 % 2)
print(0.1 + 0.2 .. "", 1e15, 1e14, 123456789012345, 2 ^ 53, 1 / 3, 1e100, 10 ^ 30, 1 / 0, -1 / 0, 1e-5, 0xff, .5, 3., 007)
print("\65\066\
", [==[
]]]==], #"\0a") --[= not long
local goto = 1
print(goto)
local mt = {}
for _, e in ipairs {"add", "sub", "mul", "div", "mod", "pow", "concat", "unm", "call"} do
  mt["__" .. e] = function(x, y) return e .. ":" .. type(x) .. ":" .. type(y) end
end
mt.__lt, mt.__eq, mt.__len = function(x, y) return x.v < y.v end, function() return 1 end, function() return 9 end
local p, q = setmetatable({v = 1}, mt), setmetatable({v = 2}, mt)
print(p + 1, 1 - p, p * q, "2" / p, p % 1, p ^ 1, -p, p(1), 1 .. 2 .. p, p .. 1 .. 2, p < q, p >= q, p == q, p ~= q, #p)
local proxy = setmetatable({}, {__index = function(_, k) return k .. "?" end, __newindex = t, __metatable = "locked"})
proxy.x = 5
print(proxy.x, t.x, getmetatable(proxy), pcall(setmetatable, proxy, {}))
local u = newproxy(true)
getmetatable(u).__len = function() return 7 end
print(#u, type(u))
local function env() return x end
print(setfenv(env, {x = "boxed"})(), getfenv(env).x, getfenv() == _G, getfenv(0) == _G)
local function loop(k, ...) if k == 0 then return ... end return loop(k - 1, ...) end
print(loop(100000, "tail", "calls"))
local function depth(k) if k == 0 then return 0 end return 1 + depth(k - 1) end
print(depth(15000))
package.preload.old = function(name) module(name, package.seeall); value = type(print) end
print(require("old").value, _G.old._NAME)
local pieces = {"return ", "4", "2"}
print(load(function() return table.remove(pieces, 1) end)())
local info = debug.getinfo(1, "Sl")
print(info.short_src, info.currentline, info.what, debug.getlocal(1, 1))
print(debug.getupvalue(depth, 1) == "depth", debug.getinfo(print).what)
print(loadstring(string.dump(function(x) return x, n end))(1))
