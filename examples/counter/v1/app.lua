-- A counter that every node shares, with a web page. Choose the page's port with `--set port=8080`.
local luat = require "luat"
local counter = require "counter"
local gossip = require "gossip"

---@class CounterApp
---@field plus Counts
---@field version table

return {
  name = "counter",
  version = "1.0.0",
  files = { "web" },
  state = { plus = {} },

  ---@param self CounterApp
  ---@param env { node: { id: string, name: string }, config: table<string, string> }
  init = function(self, env)
    local events, started = luat.http.events(), luat.now()
    local spread = gossip("counter", function() return self.plus end)

    local function value()
      return counter.sum(self.plus)
    end

    local function show()
      events:send({ value = value(), version = self.version, node = env.node.name, started = started })
    end

    local function increment()
      counter.increment(self.plus, env.node.id)
      show()
      spread()
      return value()
    end

    luat.export("counter", {
      value = value,
      increment = increment,
      ---@param plus Counts
      merge = function(_, plus)
        counter.merge(self.plus, plus)
        show()
      end,
    })

    local server = luat.http.serve(tonumber(env.config.port) or env.config.port or 8080, {
      ["GET /"] = luat.http.files("web"),
      ["GET /events"] = events,
      ["POST /increment"] = increment,
    })
    print("version " .. self.version .. " is at http://" .. server.address)
    show()
  end,
}
