-- Reads lines such as "temperature 21.5", and sends each to the collector.
local luat = require "luat"

local REOPEN_SECONDS, RETRY_SECONDS = 0.05, 1

local sensor = {}

---@class LineCounts
---@field sent integer
---@field skipped integer Lines that held no reading.
---@field dropped integer Readings that found the queue full.

---@param line string
---@return string? name
---@return number? value
local function parse(line)
  local name, digits = line:match("^%s*([%w_]+)%s+([-+]?[%d.]+)%s*$")
  local value = name and #line <= 100 and tonumber(digits)
  if value then
    return name, value
  end
end

---@param device string
---@param collector_name string
---@param place string
---@param counts LineCounts
function sensor.start(device, collector_name, place, counts)
  -- A durable message is on this node's disk until it is on the collector's.
  local readings = luat.with(luat.ref("readings", collector_name), { durable = true })

  local function read()
    for line in luat.lines(device) do
      local name, value = parse(line)
      if not name then
        counts.skipped = counts.skipped + 1
      elseif pcall(luat.send, readings, "record", place .. "/" .. name, value) then
        counts.sent = counts.sent + 1
      else
        counts.dropped = counts.dropped + 1
        luat.log.warn("the queue for the collector is full, so readings are dropped")
      end
    end
  end

  luat.export("sensor", { counts = function() return counts end })
  luat.spawn(function()
    -- A device can be unplugged, and a pipe ends with each writer.
    while true do
      local ok, err = pcall(read)
      if not ok then
        luat.log.warn("cannot read the device", { error = err })
      end
      luat.sleep(ok and REOPEN_SECONDS or RETRY_SECONDS)
    end
  end)
end

return sensor
