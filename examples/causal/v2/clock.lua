-- Version 2's vector clock is a list of entries, where version 1's was a map. Neither can read the other.
local clock = {}

---@alias ListClock { node: string, count: integer }[]

---@param map table<string, integer> a clock of version 1
---@return ListClock
function clock.fromMap(map)
  local vector = {}
  for node, count in pairs(map) do
    vector[#vector + 1] = { node = node, count = count }
  end
  return vector
end

---@param vector ListClock
---@return table<string, integer> map a clock of version 1
function clock.toMap(vector)
  local map = {}
  for _, entry in ipairs(vector) do
    map[entry.node] = entry.count
  end
  return map
end

---@param vector ListClock
---@param node string
---@return integer
function clock.get(vector, node)
  for _, entry in ipairs(vector) do
    if entry.node == node then
      return entry.count
    end
  end
  return 0
end

---@param vector ListClock
---@param node string
---@return ListClock later a copy with one more operation of node
function clock.tick(vector, node)
  local later = { { node = node, count = clock.get(vector, node) + 1 } }
  for _, entry in ipairs(vector) do
    if entry.node ~= node then
      later[#later + 1] = entry
    end
  end
  return later
end

---@param vector ListClock
---@param other ListClock
---@return boolean covered whether vector has every operation that other has
function clock.covers(vector, other)
  for _, entry in ipairs(other) do
    if clock.get(vector, entry.node) < entry.count then
      return false
    end
  end
  return true
end

return clock
