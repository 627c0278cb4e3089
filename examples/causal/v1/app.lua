-- An operation-based counter: nodes send each other their additions, and apply them in causal order.
local luat = require "luat"
local order = require "order"

---@class Causal: Order
---@field total number

return {
  name = "causal",
  version = "1.0.0",
  state = { total = 0, clock = {}, log = {}, sent = {} },

  ---@param self Causal
  ---@param env { node: { id: string } }
  init = function(self, env)
    local broadcast, waiting = order.start(self, "causal", env.node.id)

    luat.export("causal", {
      ---@param amount number
      ---@return number total
      add = function(_, amount)
        self.total = self.total + amount
        broadcast(amount)
        return self.total
      end,

      ---Other nodes call this.
      ---@param amount number
      apply = function(_, amount)
        self.total = self.total + amount
      end,

      total = function() return self.total end,
      clock = function() return self.clock end,
      waiting = waiting,
    })
  end,
}
