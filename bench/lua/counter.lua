-- The child actor that local calls go to.
local count = 0

return {
  ---@param n number
  ---@return number
  add = function(_, n)
    count = count + n
    return count
  end,
}
