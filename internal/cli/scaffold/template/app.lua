local luat = require "luat"

---@type luat.App
return {
  name = "APP_NAME",
  version = "1.0.0",

  -- These fields of `self` survive updates and restarts.
  state = { count = 0 },

  init = function(self, env)
    local total = luat.crdt.counter("total")

    luat.export("counter", {
      ---Adds to this node's count and to the fleet's total.
      ---@param amount? number
      add = function(_, amount)
        amount = amount or 1
        self.count = self.count + amount
        total:add(amount)
        return self.count
      end,

      total = function()
        return total:value()
      end,
    })

    print(self.name .. " " .. self.version .. " runs on " .. env.node.name .. ", count " .. self.count)
  end,
}
