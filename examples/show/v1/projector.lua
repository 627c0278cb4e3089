-- A projector that speaks PJLink over TCP, with no password. Only the leader is connected to it.
local luat = require "luat"

local projector = {}

local CHECK_SECONDS = 0.05
-- A projector hangs up on a controller that says nothing for 30 s.
local REPEAT_SECONDS = 10

local task, stream

---Keeps the shutter as `wanted` says, for as long as the connection lasts.
---@param wanted fun(): "open"|"closed"
---@param report fun(status: string)
local function control(wanted, report)
  local sent, again
  while true do
    if wanted() ~= sent or luat.fleet.clock() >= again then
      sent, again = wanted(), luat.fleet.clock() + REPEAT_SECONDS
      stream:write(sent == "open" and "%1AVMT 30\r" or "%1AVMT 31\r")
    end
    local answer, why = stream:read("\r", CHECK_SECONDS)
    if answer == "%1AVMT=OK" then
      report("shutter " .. sent)
    elseif answer and answer ~= "PJLINK 0" then
      report("says " .. answer)
    elseif not answer and why ~= "timeout" then
      return
    end
  end
end

---@param address string
---@param wanted fun(): "open"|"closed"
---@param report fun(status: string)
function projector.start(address, wanted, report)
  task = luat.spawn(function()
    while true do
      pcall(function()
        -- With `keep`, the next version gets this same connection.
        stream = luat.net.dial(address, { keep = "projector", timeout = 2 })
        control(wanted, report)
      end)
      if stream then stream:close() end
      report("not connected")
      luat.sleep(1)
    end
  end)
end

function projector.stop()
  if task then task:cancel() end
  if stream then stream:close() end
end

return projector
