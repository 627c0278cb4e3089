-- A number filter: smooths a noisy signal, takes running medians, and sieves primes.
local seed = 1
local function random()
  seed = seed * 16807 % 2147483647
  return seed / 2147483647
end

local function smooth(samples, weights)
  local out, width = {}, #weights
  for i = width, #samples do
    local sum = 0
    for k = 1, width do sum = sum + samples[i - k + 1] * weights[k] end
    out[#out + 1] = sum
  end
  return out
end

local function median3(a, b, c) return math.max(math.min(a, b), math.min(math.max(a, b), c)) end

local function primes(limit)
  local composite, count = {}, 0
  for i = 1, limit do composite[i] = false end
  for i = 2, limit do
    if not composite[i] then
      count = count + 1
      for multiple = i * i, limit, i do composite[multiple] = true end
    end
  end
  return count
end

local sum = 0
for _ = 1, 14 do
  local samples = {}
  for i = 1, 30000 do samples[i] = math.abs(i % 200 - 100) + random() * 20 end
  local smoothed, level, crossings = smooth(samples, { 0.0625, 0.125, 0.1875, 0.25, 0.1875, 0.125, 0.0625 }), 0, 0
  for i = 3, #smoothed do
    local value = median3(smoothed[i - 2], smoothed[i - 1], smoothed[i])
    if level < 60 and value >= 60 then crossings = crossings + 1 end
    level = level + (value - level) / 4
  end
  sum = sum + crossings + math.floor(level) + primes(60000)
end
print(sum)
