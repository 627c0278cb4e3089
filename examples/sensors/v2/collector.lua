-- Keeps a week of readings in series, and their sums in the state. One save holds both, so each counts exactly once.
local luat = require "luat"

local HOUR = 3600
local KEEP_SECONDS = 7 * 24 * HOUR

local collector = {}

---@class Reading
---@field name string
---@field value number
---@field at? number When it was read. Version 1 did not say, so its readings get the time when they arrive.

---@class Total
---@field count integer
---@field sum number

---@class Summary
---@field total Total
---@field last number

---@param name string
local function history(name)
  return luat.series(name, { keep = KEEP_SECONDS })
end

---@param total Total?
---@param value number
---@return Total
local function add(total, value)
  total = total or { count = 0, sum = 0 }
  return { count = total.count + 1, sum = total.sum + value }
end

---@param summaries table<string, Summary> By names such as "shed/temperature".
function collector.start(summaries)
  luat.export("readings", {
    ---@param reading Reading
    record = function(_, reading)
      history(reading.name):add(reading.value, reading.at)
      local known = summaries[reading.name] or {}
      summaries[reading.name] = { total = add(known.total, reading.value), last = reading.value }
    end,

    summary = function() return summaries end,

    ---@param name string
    ---@param count? integer
    recent = function(_, name, count) return history(name):last(count or 10) end,

    ---@param name string
    ---@return table<string, Total> hours The last 24, by names such as "2030-01-31T09", in UTC.
    hours = function(_, name)
      local hours = {}
      for time, value in history(name):range((math.floor(luat.now() / HOUR) - 23) * HOUR) do
        local hour = tostring(os.date("!%Y-%m-%dT%H", math.floor(time)))
        hours[hour] = add(hours[hour], value)
      end
      return hours
    end,
  })
end

return collector
