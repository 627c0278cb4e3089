local collector = require "collector"
local sensor = require "sensor"

---@type luat.App
return {
  name = "sensors",
  version = "2.0.0",

  -- A sensor counts its lines, and the collector keeps a summary of each series.
  state = { lines = { sent = 0, skipped = 0, dropped = 0 }, series = {} },

  migrations = {
    ["2.0.0"] = {
      up = function(state)
        for name, old in pairs(state.series) do
          state.series[name] = { total = { count = old.count, sum = old.sum }, last = old.last }
        end
      end,
      down = function(state)
        for name, new in pairs(state.series) do
          state.series[name] = { count = new.total.count, sum = new.total.sum, last = new.last }
        end
      end,
    },
  },

  -- Readings that version 1 queued may arrive long after the update.
  updateMessage = function(_, msg)
    if msg.method == "record" then
      msg.args = { { name = msg.args[1], value = msg.args[2] } }
    end
  end,

  init = function(self, env)
    local collector_name = env.config.collector or "collector"
    if env.node.name == collector_name then
      collector.start(self.series)
    end
    if env.config.device then
      sensor.start(env.config.device, collector_name, env.node.name, self.lines)
    end
  end,
}
