-- Coroutines pass values, report their status and refuse what Lua 5.1 refuses.
local co = coroutine.create(function(...)
  local a, b, c = coroutine.yield(...)
  print(a, b, c)
  print(coroutine.yield())
  local t = {coroutine.yield(1)}
  local function tail() return coroutine.yield(#t) end
  return tail()
end)
for i = 1, 6 do print(coroutine.status(co), coroutine.resume(co, i, "x")) end
local outer
outer = coroutine.create(function()
  print(coroutine.running() == outer, coroutine.status(outer), pcall(coroutine.running) == true)
  print(coroutine.resume(outer))
  coroutine.wrap(function() print(coroutine.status(outer), coroutine.resume(outer)) end)()
end)
print(coroutine.resume(outer))
print(coroutine.running())
-- Lua 5.1 and LuaJIT agree that these two cannot yield.
print((coroutine.resume(coroutine.create(function() table.sort({2, 1}, function() coroutine.yield() end) end))))
print((coroutine.resume(coroutine.create(function()
  return setmetatable({}, {__index = function() return coroutine.yield() end}).x
end))))
local shared = 0
local gen = coroutine.wrap(function()
  local own = 0
  coroutine.yield(function() own = own + 1; return own end)
  pcall(error)
  shared = own
  error("boom")
end)
local bump = gen()
bump() bump()
print(pcall(function() gen() end))
print(shared, bump(), pcall(gen))
local function walk(n) if n > 0 then walk(n - 1); coroutine.yield(n); end end
local sum = 0
for v in coroutine.wrap(function() walk(500) end) do sum = sum + v end
print(sum)
local failed = coroutine.create(function() error({code = 7}) end)
print(select(2, coroutine.resume(failed)).code, coroutine.status(failed))
print(pcall(coroutine.create, print))
