-- Recursion: Fibonacci numbers, the eight queens, and binary trees.
local function fib(n)
  if n < 2 then return n end
  return fib(n - 1) + fib(n - 2)
end

local function safe(columns, row, column)
  for earlier = 1, row - 1 do
    local other = columns[earlier]
    if other == column or other - earlier == column - row or other + earlier == column + row then return false end
  end
  return true
end

local function queens(columns, row, size)
  if row > size then return 1 end
  local count = 0
  for column = 1, size do
    if safe(columns, row, column) then
      columns[row] = column
      count = count + queens(columns, row + 1, size)
    end
  end
  return count
end

local function tree(depth)
  if depth == 0 then return {} end
  return { left = tree(depth - 1), right = tree(depth - 1) }
end

local function size(node) return node and 1 + size(node.left) + size(node.right) or 0 end

local sum = fib(30)
for _ = 1, 3 do sum = sum + queens({}, 1, 9) end
for _ = 1, 20 do sum = sum + size(tree(13)) end
print(sum)
