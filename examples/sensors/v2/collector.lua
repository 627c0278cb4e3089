-- Sums up the readings by the hour. The sums are state, so each durable reading counts exactly once.
local luat = require "luat"

local KEPT_HOURS = 7 * 24

local collector = {}

---@class Reading
---@field name string
---@field value number
---@field at? number When it was read. Version 1 did not say.

---@class Total
---@field count integer
---@field sum number

---@class Series
---@field total Total
---@field last number
---@field hours table<string, Total> By names such as "2030-01-31T09", in UTC.

---@param total Total?
---@param value number
---@return Total
local function add(total, value)
  total = total or { count = 0, sum = 0 }
  return { count = total.count + 1, sum = total.sum + value }
end

---@param hours table<string, Total>
local function forget_oldest(hours)
  local count, oldest = 0, nil
  for hour in pairs(hours) do
    count = count + 1
    oldest = oldest and oldest < hour and oldest or hour
  end
  if oldest and count > KEPT_HOURS then
    hours[oldest] = nil
  end
end

---@param series table<string, Series> By names such as "shed/temperature".
function collector.start(series)
  luat.export("readings", {
    ---@param reading Reading
    record = function(_, reading)
      local known = series[reading.name] or { hours = {} }
      known.total, known.last = add(known.total, reading.value), reading.value
      series[reading.name] = known
      if reading.at then
        local hour = tostring(os.date("!%Y-%m-%dT%H", math.floor(reading.at)))
        known.hours[hour] = add(known.hours[hour], reading.value)
        if known.hours[hour].count == 1 then
          forget_oldest(known.hours)
        end
      end
    end,

    summary = function() return series end,
  })
end

return collector
