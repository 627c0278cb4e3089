local collector = require "collector"
local sensor = require "sensor"

---@type luat.App
return {
  name = "sensors",
  version = "1.0.0",

  -- A sensor counts its lines, and the collector keeps a summary of each series.
  state = { lines = { sent = 0, skipped = 0, dropped = 0 }, series = {} },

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
