for i = 1, 4 do
  if i % 2 == 0 then goto continue end
  local square = i * i
  print(square)
  ::continue::
end

for i = 1, 3 do
  for j = 1, 3 do
    if i * j == 4 then goto found end
    print(i, j)
  end
end
::found::

-- Each pass has its own variable, however the scope is left.
local kept, n = {}, 0
local function keep(f) kept[#kept + 1] = f end
do
  ::again::
  local mine = n
  keep(function() mine = mine + 10 return mine end)
  n = n + 1
  if n < 3 then goto again end
end
for i = 1, 3 do
  local x = i
  do
    local y = -i
    keep(function() return x, y, i end)
    if i < 3 then goto next end
  end
  local late = "late"
  keep(function() return late end)
  ::next:: ::unused::
end
for k in pairs { "a" } do
  keep(function() return k end)
  goto out
end
::out::
local reuses, the, registers, above = 1, 2, 3, 4
n = 0
repeat
  local r = n
  keep(function() return r end)
  n = n + 1
  if n == 1 then goto test end
  r = r * 100
  ::test::
until r > 100
for _, f in ipairs(kept) do print(f()) end

-- A variable from before the label stays shared, and one after it starts as nil.
do
  local shared = 0
  local function get() return shared end
  ::more::
  local fresh
  print(fresh, get())
  fresh, shared = true, shared + 1
  if shared < 3 then goto more end
end

-- The innermost block with the label wins.
::twice::
do
  goto twice
  print("skipped")
  ::twice::
  print("inner")
end

local t = { goto = 1 }
t.goto = t.goto + 1
local goto = function(...) return print("called", ...) end
goto(t.goto)
goto "string"
function t:goto() return "method" end
print(t:goto())

for _, source in ipairs {
  "goto nowhere",
  "\n\ngoto a\nlocal x\n::a::\nprint(x)",
  "::a::\n::a::",
  "::a:: do ::a:: end",
  "goto a do ::a:: end",
  "do ::a:: end goto a",
  "::a:: local function f() goto a end",
  "repeat goto a local x ::a:: until x",
  "while true do goto a local x ::a:: end",
  "do do local y goto a end local x ::a:: return end",
  "goto a local function f() end ::a:: f()",
  "goto a local x ::a::",
  "if x then goto a else ::a:: end",
  "::a", "::1::", "goto", "goto 1", "function f() goto a",
} do
  print(select(2, loadstring(source, "=source")))
end
