-- Coroutines: generators in a pipeline, permutations, and a round-robin scheduler.
local function numbers(n)
  return coroutine.wrap(function()
    for i = 1, n do coroutine.yield(i) end
  end)
end

local function pairsOf(source)
  return coroutine.wrap(function()
    for first in source do coroutine.yield(first, source() or 0) end
  end)
end

local function permute(list, n)
  if n <= 1 then
    coroutine.yield(list)
    return
  end
  for i = 1, n do
    list[n], list[i] = list[i], list[n]
    permute(list, n - 1)
    list[n], list[i] = list[i], list[n]
  end
end

local sum = 0
for a, b in pairsOf(numbers(900000)) do sum = sum + a * b % 7 end
for _ = 1, 6 do
  for list in coroutine.wrap(function() permute({ 1, 2, 3, 4, 5, 6, 7, 8 }, 8) end) do
    sum = sum + list[1] * list[8]
  end
end

for _ = 1, 100 do
  local tasks = {}
  for id = 1, 200 do
    tasks[id] = coroutine.create(function(now)
      for _ = 1, id % 40 do now = now + coroutine.yield(id) end
      return now
    end)
  end
  while #tasks > 0 do
    local waiting = {}
    for _, task in ipairs(tasks) do
      local _, value = coroutine.resume(task, #waiting)
      sum = sum + value
      if coroutine.status(task) ~= "dead" then waiting[#waiting + 1] = task end
    end
    tasks = waiting
  end
end
print(sum)
