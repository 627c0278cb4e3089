-- Queues with a head and a tail, which next tests for being empty.
local sum = 0
for _ = 1, 5 do
  local queue, head, tail = {}, 1, 0
  for i = 1, 100000 do
    tail = tail + 1
    queue[tail] = i
    while i % 4 == 0 and next(queue) ~= nil do
      sum = sum + queue[head] % 7
      queue[head], head = nil, head + 1
    end
  end
end
print(sum)
