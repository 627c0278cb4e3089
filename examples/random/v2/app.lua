-- Version 2 takes the number over, and says which version handed it on.
local luat = require "luat"

---@class RandomV2
---@field number integer
---@field version table

return {
  name = "random",
  version = "2.0.0",

  ---@param self RandomV2
  ---@param old? RandomV2 the state of the version before, or nil on a node's first start
  init = function(self, _, old)
    self.number = old and old.number or math.random(1000000)
    print("version 2 has " .. self.number .. (old and ", from " .. old.version or ", newly drawn"))
    luat.export("random", {
      get = function() return self.number end,
    })
  end,
}
