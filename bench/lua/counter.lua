-- The child actor that local calls go to.
local count = 0

---@param n number
---@return number
local function add(_, n)
  count = count + n
  return count
end

return { add = add, tally = add }
