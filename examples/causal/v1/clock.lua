-- A vector clock: how many operations of each node have been applied.
local clock = {}

---@alias Clock table<string, integer> by node id

---@param vector Clock
---@param node string
---@return integer
function clock.get(vector, node)
  return vector[node] or 0
end

---@param vector Clock
---@param node string
---@return Clock later a copy with one more operation of node
function clock.tick(vector, node)
  local later = {}
  for id, count in pairs(vector) do
    later[id] = count
  end
  later[node] = clock.get(vector, node) + 1
  return later
end

---@param vector Clock
---@param other Clock
---@return boolean covered whether vector has every operation that other has
function clock.covers(vector, other)
  for node, count in pairs(other) do
    if clock.get(vector, node) < count then
      return false
    end
  end
  return true
end

return clock
