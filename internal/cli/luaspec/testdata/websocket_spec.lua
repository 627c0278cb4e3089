local spec = require "luat.spec"

-- An app that serves `routes` with `options`, and whose init has `body`. `echo` answers with the version.
local function app(version, routes, body, options)
  return { ["app.lua"] = ([[
    local luat = require "luat"
    return { name = "app", version = %q, state = {}, init = function(self)
      local methods = {}
      local echo = luat.http.websocket(function(ws, request)
        ws:write(("%%s %%s %%s"):format(request.params.room, request.cookies.user or "-", tostring(ws.resumed)))
        for message in function() return ws:read() end do ws:write(tostring(self.version) .. " " .. message) end
        self.ended = select(2, ws:read()) or "in order"
      end)
      luat.http.serve(80, { %s }, { %s })
      %s
      luat.export("app", methods)
    end }]]):format(version, routes or "", options or "", body or "") }
end

local ROOM = [[ ["GET /{room}"] = echo ]]

spec.test("a WebSocket lives through a failed update and a good one", function(fleet)
  fleet:publish(app("1.0.0", ROOM))
  local a = fleet:start("a")
  local ws = a:websocket("/hall", { cookies = { user = "ann" } })
  spec.equal(ws:read(), "hall ann false")
  spec.fails(function() fleet:publish(app("1.1.0", ROOM, "error('broken')")) end, "broken")
  spec.equal(ws:read(), "hall ann true")
  fleet:publish(app("1.2.0", ROOM, "luat.sleep(5)"), { wait = false })
  spec.sleep(1)
  for _, message in ipairs { "one", "", "\255\0", ("x"):rep(200000) } do ws:write(message) end
  spec.equal({ ws:read(), ws:read(), ws:read(), ws:read(), #ws:read() }, { "hall ann true", "1.2.0 one", "1.2.0 ", "1.2.0 \255\0", 200006 })
  spec.equal({ ws:read(nil, 3600) }, { nil, "timeout" })
  ws:close()
  spec.equal(spec.eventually(function() return a:state().ended end), "in order")
  spec.equal(a:status().errors, 0)
end)

spec.test("it closes in order also at the moment of a ping", function(fleet)
  fleet:publish(app("1.0.0", ROOM))
  local a = fleet:start("a")
  for _ = 1, 300 do
    local ws = a:websocket("/hall")
    ws:write("x")
    spec.equal({ ws:read(), ws:read(), ws:read(nil, 25) }, { "hall - false", "1.0.0 x", nil, "timeout" })
    ws:close()
    spec.sleep(1)
    spec.equal(a:state().ended, "in order")
  end
end)

spec.test("it closes when a version drops its route, or no longer lets it in", function(fleet)
  local function guarded(user)
    return ([[ ["GET /guarded/{room}"] = function(request)
      if request.cookies.user == %q or request.cookies.user == "root" then return echo end
      return "who are you?", 401
    end ]]):format(user)
  end
  fleet:publish(app("1.0.0", guarded("ann") .. "," .. ROOM, "", "origins = { 'https://friend.example' }"))
  local a = fleet:start("a")
  spec.fails(function() a:websocket("/guarded/x") end, "401 and not with a WebSocket: \"who are you?\"")
  local root = a:websocket("/guarded/x", { cookies = { user = "root" } })
  local leaving = {
    a:websocket("/hall"),
    a:websocket("/guarded/x", { cookies = { user = "ann" } }),
    a:websocket("/guarded/x", { cookies = { user = "root" }, headers = { origin = "https://friend.example" } }),
  }
  fleet:publish(app("1.1.0", guarded("bob")))
  spec.equal({ root:read(), root:read() }, { "x root false", "x root true" })
  for i, ws in ipairs(leaving) do
    spec.contains(ws:read(), "false")
    spec.equal({ ws:read(nil, 1) }, {}, tostring(i))
  end
  a:stop()
  spec.equal({ root:read(nil, 1) }, {})
end)

spec.test("only a page of the same site may open one", function(fleet)
  fleet:publish(app("1.0.0", ROOM))
  local a = fleet:start("a")
  a:websocket("/hall", { headers = { origin = "http://localhost" } })
  for _, origin in ipairs { "https://other.example", "http://localhost:81", "null" } do
    spec.fails(function() a:websocket("/hall", { headers = { origin = origin } }) end, "403")
  end
  spec.equal(a:http("/hall").status, 426)
end)

spec.test("a client is kept through a swap by its name", function(fleet)
  local body = [[
    local ws = luat.net.websocket("wss://me:secret@mixer.local/api?v=2", { keep = "mixer", headers = { ["X-Key"] = "k" } })
    function methods.ask(_, text) ws:write(text); return ws:read(), ws.resumed end
    function methods.read() return ws:read() end]]
  local requests = {}
  fleet:publish(app("1.0.0", "", body))
  local a = fleet:start("a", { peers = { ["mixer.local:443"] = function(ws, request)
    table.insert(requests, request)
    while true do ws:write((ws:read() or ""):upper()) end
  end } })
  spec.equal({ a:call("app.ask", "a") }, { "A", false })
  fleet:publish(app("1.1.0", "", body))
  spec.equal({ a:call("app.ask", "b") }, { "B", true })
  spec.like(requests, { { path = "/api", query = { v = "2" }, headers = { ["x-key"] = "k", authorization = "Basic bWU6c2VjcmV0" } } })
  a:unplug("mixer.local:443")
  spec.contains(select(2, a:call("app.read")), "gone without closing")
  local failure = spec.fails(function() fleet:publish(app("1.2.0", "", body)) end, "refused")
  spec.equal(failure:find("secret"), nil)
end)
