-- Version 2 changes the format of the vector clock, both in the state and in messages.
local luat = require "luat"
local clock = require "clock"
local order = require "order"

---@class CausalV2: Order
---@field total number

---@param state Order
---@param convert fun(vector: table): table
local function convertClocks(state, convert)
  state.clock = convert(state.clock)
  for _, operation in ipairs(state.log) do
    operation.after = convert(operation.after)
  end
end

return {
  name = "causal",
  version = "2.0.0",
  state = { total = 0, clock = {}, log = {}, sent = {} },

  migrations = {
    ["2.0.0"] = {
      ---@param state Order
      up = function(state)
        convertClocks(state, clock.fromMap)
      end,
      ---@param state Order
      down = function(state)
        convertClocks(state, clock.toMap)
        -- Version 1 cannot take the operations that are still on their way, so the log is sent again.
        state.sent = {}
      end,
    },
  },

  ---Runs before any mirror, so the one in order.lua never sees an old clock.
  ---@param msg { meta: { after?: table } }
  updateMessage = function(_, msg)
    if msg.meta.after then
      msg.meta.after = clock.fromMap(msg.meta.after)
    end
  end,

  ---@param self CausalV2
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
