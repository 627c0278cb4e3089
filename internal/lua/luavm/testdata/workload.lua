-- Plain Lua for BenchmarkWorkload: calls, loops, objects, closures and strings.
local function fib(n) if n < 2 then return n end return fib(n - 1) + fib(n - 2) end

local Point = {}
Point.__index = Point
function Point:shifted(dx) return setmetatable({x = self.x + dx, y = self.y}, Point) end

local total = fib(20)
local composite = {}
for i = 2, 20000 do composite[i] = false end
for i = 2, 20000 do
  if not composite[i] then
    total = total + 1
    for j = i * i, 20000, i do composite[j] = true end
  end
end
local p = setmetatable({x = 0, y = 0}, Point)
for i = 1, 3000 do p = p:shifted(i % 7) end
local words, counts = {}, {}
for i = 1, 3000 do words[#words + 1] = "w" .. (i * 31) % 500 end
table.sort(words, function(a, b) return a < b end)
for _, word in ipairs(words) do counts[word] = (counts[word] or 0) + 1 end
for word, count in pairs(counts) do total = total + #word:upper() * count end
for i = 1, 1000 do total = total + select(2, pcall(function() return math.floor(i / 3) end)) end
return total + p.x
