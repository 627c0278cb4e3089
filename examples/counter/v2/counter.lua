-- A state-based CRDT with one count for each node. A count only ever moves away from zero.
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

---Keeps the later count of each node, so neither the order of merges nor a repeated one matters.
---@param counts Counts
---@param other Counts
function counter.merge(counts, other)
  for id, count in pairs(other) do
    if math.abs(count) > math.abs(counts[id] or 0) then
      counts[id] = count
    end
  end
end

---Moves minus into plus, as negative counts under ids of their own. Version 1 adds those up and passes them on.
---@param plus Counts
---@param minus Counts
function counter.fold(plus, minus)
  for id, count in pairs(minus) do
    plus["-" .. id] = -count
  end
end

---Undoes fold.
---@param plus Counts
---@return Counts minus
function counter.unfold(plus)
  local minus = {}
  for id, count in pairs(plus) do
    if count < 0 then
      minus[id:sub(2)], plus[id] = -count, nil
    end
  end
  return minus
end

return counter
