-- The desk: a page that shows this node's view of the show, and sends its operator's commands.
local luat = require "luat"

local desk = {}

local REFRESH_SECONDS = 0.1

---@param address string|integer
---@param view fun(): table
---@param command fun(number: any)
function desk.serve(address, view, command)
  local server = luat.http.serve(address, {
    ["GET /"] = luat.http.files("web"),
    -- The socket stays open through an update, and the next version runs this again.
    ["GET /desk"] = luat.http.websocket(function(socket)
      local shown
      while true do
        local now = luat.json.encode(view())
        if now ~= shown then socket:write(now) end
        shown = now
        local message, why = socket:read(nil, REFRESH_SECONDS)
        if message then
          local ok, err = pcall(command, tonumber(message))
          if not ok then socket:write(luat.json.encode({ problem = tostring(err) })) end
        elseif why ~= "timeout" then
          return
        end
      end
    end),
  })
  print("the desk is at http://" .. server.address)
end

return desk
