-- Counts clicks. Edit it, raise the version and publish: every node keeps its count.
local luat = require "luat"

---@class Clicks
---@field count number

return {
  name = "clicks",
  version = "1.0.0",
  state = { count = 0 },

  ---@param self Clicks
  init = function(self)
    luat.export("clicks", {
      ---@param n number
      ---@return number count
      add = function(_, n)
        self.count = self.count + n
        return self.count
      end,

      ---@return number count
      get = function()
        return self.count
      end,
    })
  end,
}
