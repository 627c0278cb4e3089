-- A grow-only counter: a state-based CRDT with one count for each node.
local counter = {}

---@alias Counts table<string, integer> by node id

---@param counts Counts
---@return integer
function counter.sum(counts)
  local sum = 0
  for _, count in pairs(counts) do
    sum = sum + count
  end
  return sum
end

---@param counts Counts
---@param id string
function counter.increment(counts, id)
  counts[id] = (counts[id] or 0) + 1
end

---Keeps the greater count of each node, so neither the order of merges nor a repeated one matters.
---@param counts Counts
---@param other Counts
function counter.merge(counts, other)
  for id, count in pairs(other) do
    counts[id] = math.max(counts[id] or 0, count)
  end
end

return counter
