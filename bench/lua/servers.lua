-- A TCP echo of lines, a WebSocket echo and a small HTTP route. It is the twin of nodejs/servers.js.
local luat = require "luat"

return {
  name = "servers",
  version = "1.0.0",
  init = function()
    local tcp = luat.net.listen(0, function(stream)
      for line in stream:lines() do stream:write(line .. "\n") end
    end)
    local web = luat.http.serve(0, {
      ["GET /items/{id}"] = function(request) return { id = request.params.id, lang = request.query.lang } end,
      ["GET /echo"] = luat.http.websocket(function(stream)
        for message in function() return stream:read() end do stream:write(message) end
      end),
    })
    print(("ports %d %d"):format(tcp.port, web.port))
  end,
}
