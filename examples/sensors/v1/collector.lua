-- Sums up the readings. The sums are state, so each durable reading counts exactly once.
local luat = require "luat"

local collector = {}

---@class Summary
---@field count integer
---@field sum number
---@field last number

---@param series table<string, Summary> By names such as "shed/temperature".
function collector.start(series)
  luat.export("readings", {
    ---@param name string
    ---@param value number
    record = function(_, name, value)
      local summary = series[name] or { count = 0, sum = 0 }
      series[name] = { count = summary.count + 1, sum = summary.sum + value, last = value }
    end,

    summary = function() return series end,
  })
end

return collector
