-- Route finding: Dijkstra's algorithm with a binary heap, on a grid with walls.
local SIZE = 120
local seed = 11
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local function push(heap, item)
  local i = #heap + 1
  heap[i] = item
  while i > 1 do
    local parent = math.floor(i / 2)
    if heap[parent].cost <= heap[i].cost then break end
    heap[parent], heap[i] = heap[i], heap[parent]
    i = parent
  end
end

local function pop(heap)
  local top, n = heap[1], #heap
  heap[1] = heap[n]
  heap[n] = nil
  local i = 1
  while i * 2 < n do
    local child = i * 2
    if child + 1 < n and heap[child + 1].cost < heap[child].cost then child = child + 1 end
    if heap[i].cost <= heap[child].cost then break end
    heap[i], heap[child] = heap[child], heap[i]
    i = child
  end
  return top
end

local grid = {}
for y = 1, SIZE do
  grid[y] = {}
  for x = 1, SIZE do grid[y][x] = { x = x, y = y, weight = random(9), wall = random(8) == 1 } end
end
local steps = { { 1, 0 }, { 0, 1 }, { -1, 0 }, { 0, -1 } }

local function route(from, to)
  local best, previous, heap = { [from] = 0 }, {}, { { cell = from, cost = 0 } }
  while #heap > 0 do
    local item = pop(heap)
    local cell = item.cell
    if cell == to then break end
    for _, step in ipairs(steps) do
      local row = grid[cell.y + step[2]]
      local near = row and row[cell.x + step[1]]
      if near and not near.wall and item.cost + near.weight < (best[near] or math.huge) then
        best[near], previous[near] = item.cost + near.weight, cell
        push(heap, { cell = near, cost = best[near] })
      end
    end
  end
  local length = 0
  local cell = to
  while previous[cell] do cell, length = previous[cell], length + 1 end
  return best[to] or 0, length
end

local sum = 0
for _ = 1, 10 do
  local cost, length = route(grid[random(20)][random(20)], grid[SIZE + 1 - random(20)][SIZE + 1 - random(20)])
  sum = sum + cost * 1000 + length
end
print(sum)
