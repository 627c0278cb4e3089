-- Closures: map, filter and fold, iterators, varargs, and an event emitter with protected calls.
local function range(n)
  local i = 0
  return function()
    i = i + 1
    if i <= n then return i end
  end
end

local function map(source, fn)
  return function()
    local value = source()
    return value and fn(value)
  end
end

local function filter(source, keep)
  return function()
    for value in source do
      if keep(value) then return value end
    end
  end
end

local function fold(source, total, fn)
  for value in source do total = fn(total, value) end
  return total
end

local function compose(f, g) return function(...) return f(g(...)) end end
local function adder(n) return function(x) return x + n end end

local function emitter()
  local listeners = {}
  return function(fn) listeners[#listeners + 1] = fn end, function(...)
    for i = 1, #listeners do pcall(listeners[i], ...) end
  end
end

local sum = 0
for round = 1, 28000 do
  local odd = filter(range(40), function(n) return n % 2 == 1 end)
  local shifted = map(odd, compose(adder(round), function(n) return n * n end))
  sum = sum + fold(shifted, 0, function(a, b) return a + b end) % 1000
  local on, emit = emitter()
  for k = 1, 4 do
    on(function(first, ...) sum = sum + first * k + select("#", ...) end)
  end
  for k = 1, 8 do emit(k, round, "tick") end
end
print(sum)
