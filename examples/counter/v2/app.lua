-- Version 2 has a new look, and counts down too: the value is one grow-only counter less another.
local luat = require "luat"
local counter = require "counter"
local gossip = require "gossip"

---@class CounterAppV2
---@field plus Counts
---@field minus Counts
---@field version table

return {
  name = "counter",
  version = "2.0.0",
  files = { "web" },
  state = { plus = {}, minus = {} },

  -- Version 1 reads only `plus`, so without `down` a rollback would undo every decrement.
  migrations = {
    ["2.0.0"] = {
      ---@param state CounterAppV2
      up = function(state)
        state.minus = counter.unfold(state.plus)
      end,
      ---@param state CounterAppV2
      down = function(state)
        counter.fold(state.plus, state.minus)
        state.minus = nil
      end,
    },
  },

  ---A node that runs version 1 sends only `plus`.
  ---@param msg { method: string, args: table }
  updateMessage = function(_, msg)
    if msg.method == "merge" then
      msg.args[2] = counter.unfold(msg.args[1])
    end
  end,

  ---@param self CounterAppV2
  ---@param env { node: { id: string, name: string }, config: table<string, string> }
  init = function(self, env)
    local events, started = luat.http.events(), luat.now()
    local spread = gossip("counter", function() return self.plus, self.minus end)

    local function value()
      return counter.sum(self.plus) - counter.sum(self.minus)
    end

    local function show()
      events:send({ value = value(), version = self.version, node = env.node.name, started = started })
    end

    ---@param counts Counts
    local function count(counts)
      counter.increment(counts, env.node.id)
      show()
      spread()
      return value()
    end

    local function increment() return count(self.plus) end
    local function decrement() return count(self.minus) end

    luat.export("counter", {
      value = value,
      increment = increment,
      decrement = decrement,
      ---@param plus Counts
      ---@param minus Counts
      merge = function(_, plus, minus)
        counter.merge(self.plus, plus)
        counter.merge(self.minus, minus)
        show()
      end,
    })

    local server = luat.http.serve(tonumber(env.config.port) or env.config.port or 8080, {
      ["GET /"] = luat.http.files("web"),
      ["GET /events"] = events,
      ["POST /increment"] = increment,
      ["POST /decrement"] = decrement,
    })
    print("version " .. self.version .. " is at http://" .. server.address)
    show()
  end,
}
