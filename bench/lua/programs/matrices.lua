-- Matrices: products, the game of life, and the table of an edit distance.
local function matrix(rows, columns, fill)
  local m = {}
  for i = 1, rows do
    local row = {}
    for j = 1, columns do row[j] = fill(i, j) end
    m[i] = row
  end
  return m
end

local function multiply(a, b)
  return matrix(#a, #b[1], function(i, j)
    local sum, row = 0, a[i]
    for k = 1, #b do sum = sum + row[k] * b[k][j] end
    return sum % 1024
  end)
end

local function generation(cells)
  local n = #cells
  return matrix(n, n, function(y, x)
    local around = -cells[y][x]
    for dy = -2, 0 do
      for dx = -2, 0 do around = around + cells[(y + dy) % n + 1][(x + dx) % n + 1] end
    end
    return (around == 3 or around == 2 and cells[y][x] == 1) and 1 or 0
  end)
end

local function distance(a, b)
  local d = { [0] = {} }
  for j = 0, #b do d[0][j] = j end
  for i = 1, #a do
    d[i] = { [0] = i }
    for j = 1, #b do
      d[i][j] = math.min(d[i - 1][j] + 1, d[i][j - 1] + 1, d[i - 1][j - 1] + (a[i] == b[j] and 0 or 1))
    end
  end
  return d[#a][#b]
end

local function total(m)
  local sum = 0
  for _, row in ipairs(m) do
    for _, value in ipairs(row) do sum = sum + value end
  end
  return sum
end

local base = matrix(100, 100, function(i, j) return (i * j + i) % 17 + 0.5 end)
local power = base
for _ = 1, 5 do power = multiply(power, base) end
local cells = matrix(64, 64, function(y, x) return (x * x + y * 7 + x * y) % 5 < 2 and 1 or 0 end)
for _ = 1, 35 do cells = generation(cells) end
local words = matrix(2, 650, function(i, j) return j * j * (i + 2) % 11 end)
print(math.floor(total(power)) + total(cells) + distance(words[1], words[2]))
