-- Keeps a week of readings in series, and their sums in the state. One save holds both, so each counts exactly once.
local luat = require "luat"

local KEEP_SECONDS = 7 * 24 * 3600

local collector = {}

---@class Summary
---@field count integer
---@field sum number
---@field last number

---@param name string
local function history(name)
  return luat.series(name, { keep = KEEP_SECONDS })
end

---@param summaries table<string, Summary> By names such as "shed/temperature".
function collector.start(summaries)
  luat.export("readings", {
    ---@param name string
    ---@param value number
    record = function(_, name, value)
      history(name):add(value)
      local summary = summaries[name] or { count = 0, sum = 0 }
      summaries[name] = { count = summary.count + 1, sum = summary.sum + value, last = value }
    end,

    summary = function() return summaries end,

    ---@param name string
    ---@param count? integer
    recent = function(_, name, count) return history(name):last(count or 10) end,
  })
end

return collector
