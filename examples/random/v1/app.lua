-- Each node draws one number, and keeps it through every update and restart.
local luat = require "luat"

---@class Random
---@field number integer

return {
  name = "random",
  version = "1.0.0",

  ---@param self Random
  ---@param old? Random the state of the version before, or nil on a node's first start
  init = function(self, _, old)
    self.number = old and old.number or math.random(1000000)
    print("version 1 has " .. self.number)
    luat.export("random", {
      get = function() return self.number end,
    })
  end,
}
