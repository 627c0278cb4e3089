-- Returns a function that makes a few random changes to the tables under self.data, and to some outside the state.
local seed, random = ...

local function pick(list) return list[random(#list)] end

local mark, class = { __jsontype = "array" }, {}
local proxy = { __newindex = function(t, k, v) rawset(t, k, v) end }
-- A class that gets its name only once objects have it.
local late = { __call = print }
local long, zero = ("long"):rep(70), 0
-- Few keys make a deleted one come back. Many make a table forget its deleted keys.
local names = ({ 4, 12, 150 })[seed % 3 + 1]
-- Tables that were seen lately, which may have left the state since.
local held = { self.data }

local function isData(v) return type(v) == "table" and v ~= classes.A and v ~= classes.B and v ~= late end

local function hold(t)
  held[random(math.min(#held + 1, 12))] = t
  return t
end

local function someTable()
  if random(3) == 1 then return pick(held) end
  local t = self.data
  for _ = 2, random(4) do
    local children = {}
    for k, v in pairs(t) do
      if isData(k) then children[#children + 1] = k end
      if isData(v) then children[#children + 1] = v end
    end
    t = #children > 0 and pick(children) or t
  end
  return hold(t)
end

local function list()
  local t = {}
  for i = 1, random(60) do t[i] = i end
  return hold(t)
end

local function rare()
  return pick { long, ("long"):rep(70), long .. random(3), null, ref(), shared("s" .. random(2)), print, io.stdout,
    classes.A, classes.B, late,
    true, false, 0, -zero, -1, 0.5, 1 / 0, 2 ^ 20, 2 ^ 60, "" }
end

local function value()
  local roll = random(20)
  if roll <= 6 then return random(5) end
  if roll <= 9 then return rare() end
  if roll <= 12 then return someTable() end
  if roll <= 14 then return hold { value(), k1 = value() } end
  if roll == 15 then return list() end
  return roll == 16 and 0 / 0 or nil
end

local function key(t)
  local roll = random(20)
  if roll <= 10 then return "k" .. random(names) end
  if roll <= 15 then return random(#t + 3) end
  if roll <= 17 then return someTable() end
  if roll == 18 then return rare() end
  local keys = { "k1" }
  for k in pairs(t) do keys[#keys + 1] = k end
  return pick(keys)
end

local function assign(t) t[key(t)] = value() end

local changes = {
  assign, assign, assign, assign, assign,
  function(t) rawset(t, key(t), value()) end,
  function(t) t[key(t)] = nil end,
  function(t) local k = key(t) local v = t[k] t[k] = nil t[k] = v end,
  function(t) local a, b = key(t), key(t) t[a], t[b] = t[b], t[a] end,
  function(t) setmetatable({}, { __newindex = t })[key(t)] = value() end,
  function(t) setfenv(function(v) k2 = v end, t)(value()) end,
  function(t) coroutine.wrap(assign)(t) end,
  function(t) table.insert(t, value()) end,
  function(t) table.insert(t, 1, value()) table.remove(t) end,
  function(t) table.insert(t, random(#t + 4) - 2, value()) end,
  function(t) table.remove(t, random(#t + 1)) end,
  function(t) table.insert(t, table.remove(t, 1) or 1) end,
  function(t) table.insert(someTable(), 2, table.remove(t, 2) or 1) end,
  function(t) if #t < 1000 then table.sort(t, function() return random(2) == 1 end) end end,
  function(t)
    local set = pick { setmetatable, debug.setmetatable }
    set(t, ({ mark, class, proxy, classes.A, classes.B, late, { __index = classes.B }, { __index = late } })[random(9)])
  end,
  function(t)
    local roll = random(30)
    if roll == 1 then class.__jsontype = not class.__jsontype and "array" or nil end
    if roll > 20 and seed % 2 == 0 then
      local k = key(t)
      foreign.rawset(t, k == 2 ^ 20 and 1 or k, value()) -- that key would make a slice of 16 MiB
    end
    if roll == 2 then classes.A.__index = not classes.A.__index and classes.A or nil end
    if roll == 4 then class.__index, class.__call = pick { classes.B, late, {} }, random(2) == 1 and print or nil end
    if roll == 5 and random(4) == 1 then loaded("late", late) end
    if roll == 3 then for k in pairs(t) do t[k] = nil end end
    if roll <= 8 then for i = 1, 60 do t["n" .. i .. roll] = 1 t["n" .. i .. roll] = nil end end
    if roll == 9 then for i = 1, 40 do t["k" .. i] = i end end
  end,
}

return function()
  local t = someTable()
  for _ = 1, random(6) do
    pick(changes)(t)
    if random(3) == 1 then t = someTable() end
  end
end
