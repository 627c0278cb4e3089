-- A queue simulation: customers arrive, wait at the shortest of several tills, and sometimes give up.
local seed = 5
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local Queue = {}
Queue.__index = Queue
function Queue.new() return setmetatable({ head = 1, tail = 0, items = {} }, Queue) end
function Queue:size() return self.tail - self.head + 1 end
function Queue:push(item)
  self.tail = self.tail + 1
  self.items[self.tail] = item
end
function Queue:pop()
  local item = self.items[self.head]
  self.items[self.head], self.head = nil, self.head + 1
  return item
end

local tills, inside, recent = {}, {}, {}
for i = 1, 5 do tills[i] = { line = Queue.new(), free = 0 } end
local stats = { served = 0, left = 0, waited = 0 }

for now = 1, 200000 do
  if random(10) <= 8 then
    local shortest = tills[1]
    for i = 2, #tills do
      if tills[i].line:size() < shortest.line:size() then shortest = tills[i] end
    end
    local customer = { id = now * 7, arrived = now, goods = random(11), patience = 5 + random(40) }
    inside[customer.id] = customer
    shortest.line:push(customer)
  end
  for _, till in ipairs(tills) do
    if till.free <= now and till.line:size() > 0 then
      local customer = till.line:pop()
      local waited = now - customer.arrived
      inside[customer.id] = nil
      if waited > customer.patience then
        stats.left = stats.left + 1
      else
        till.free, stats.served, stats.waited = now + customer.goods, stats.served + 1, stats.waited + waited
        table.insert(recent, waited)
        if #recent > 10 then table.remove(recent, 1) end
      end
    end
  end
end

local sum = stats.served + stats.left * 3 + stats.waited + recent[1]
for id in pairs(inside) do sum = sum + id end
print(sum)
