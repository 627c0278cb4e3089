local luat = require "luat"
local spec = require "luat.spec"

-- An app whose init is `body`, and whose export "app" is `methods`.
local function app(version, body, fields)
  return { ["app.lua"] = ([[
    local luat = require "luat"
    return { name = "app", version = %q, state = { n = 0 }, %s
      init = function(self, env)
        local methods = {}
        %s
        luat.export("app", methods)
      end }]]):format(version, fields or "", body or "") }
end

spec.test("assertions accept what they should", function()
  local a, b = { 0 / 0 }, { 0 / 0 }
  a.self, b.self = a, b
  spec.equal(a, b)
  spec.like({ a = 1, b = { c = 2, d = 3 } }, { b = { c = 2 } })
  spec.contains({ { a = 1, b = 2 } }, { b = 2 })
  spec.equal(spec.fails(function() error({ code = 7 }) end), { code = 7 })
  spec.equal(luat.json.encode({ 1 }), "[1]")
  local began = os.time()
  spec.equal(spec.eventually(function() return os.time() - began >= 30 and "now" end), "now")
end)

spec.test("start and restart return once the app's tasks have run", function(fleet)
  fleet:publish(app("1.0.0", [[
    self.n = self.n + 1
    luat.spawn(function()
      for _ = 1, 200 do luat.sleep(0) end
      print("task " .. self.n)
    end)]]))
  local a = fleet:start("a")
  for run = 1, 10 do
    spec.contains(a:output(), "task " .. run)
    a:restart()
  end
end)

spec.test("a node has its tags, settings, folder, output and log", function(fleet)
  fleet:publish(app("1.0.0", [[
    print(env.node.tags.floor, env.config.port)
    luat.log.warn("careful", { why = "ice" })
    local file = assert(io.open(env.dir .. "/starts", "a"))
    file:write("start\n")
    file:close()
    function methods.starts()
      local count = 0
      for _ in luat.lines(env.dir .. "/starts") do count = count + 1 end
      return count, { "second", nested = true }
    end]]))
  local a = fleet:start("a", { tags = { floor = 2 }, set = { port = 80 } })
  spec.equal(a:output(), "2\t80\n")
  spec.contains(a:log(), "warn careful why=ice")
  a:restart()
  spec.equal({ a:call("app.starts") }, { 2, { ["1"] = "second", nested = true } })
  spec.equal(fleet:start("b"):call("app.starts"), 1)
  spec.like(spec.fails(function() a:call("app.stats") end, "starts"), { kind = "no_method", node = "a" })
end)

spec.test("a stop keeps the state, and a crash goes back to the checkpoint", function(fleet)
  local teardowns = 0
  fleet:publish(app("1.0.0", [[function methods.add() self.n = self.n + 1 end
    function methods.later() luat.after(0.1, methods.add) end]],
    "teardown = function() luat.host('hw').off() end,"))
  local a = fleet:start("a", { modules = { hw = { off = function() teardowns = teardowns + 1 end } } })
  a:call("app.add")
  a:stop()
  spec.equal(a:status().state, "offline")
  a:restart()
  a:call("app.add")
  a:call("app.later")
  spec.sleep(0.2)
  spec.equal(a:state(), { n = 3 })
  a:crash()
  a:restart()
  spec.equal(a:state(), { n = 2 }, "what was answered is saved, and looking at the state saves nothing")
  spec.equal(teardowns, 1)
end)

spec.test("timers follow simulated time", function(fleet)
  fleet:publish(app("1.0.0", "luat.every(60, function() self.n = self.n + 1 end)"))
  local a = fleet:start("a")
  spec.sleep(600)
  spec.equal(a:state().n, 10)
end)

spec.test("a cut parts groups, and a node that was away catches up", function(fleet)
  fleet:publish(app("1.0.0", [[function methods.reach(_, name)
    return (luat.ref("app", name):ping():timeout(5):try()) end
    function methods.ping() end]]))
  local a, b, c = fleet:start("a"), fleet:start("b"), fleet:start("c")
  fleet:cut(b, c)
  spec.equal({ a:call("app.reach", "b"), b:call("app.reach", "c") }, { false, true })
  fleet:publish(app("2.0.0"))
  local d = fleet:start("d")
  spec.equal({ a:status().version, b:status().version, d:status().version }, { "2.0.0", "1.0.0", "2.0.0" })
  fleet:heal()
  spec.eventually(function() return c:status().version == "2.0.0" end)
end)

spec.test("canary, promote, probation and rollback", function(fleet)
  fleet:publish(app("1.0.0"))
  local a, b = fleet:start("a", { tags = { ring = "first" } }), fleet:start("b")
  fleet:publish(app("1.1.0"), { canary = "ring=first", wait = "healthy" })
  spec.like({ a:status(), b:status() }, { { version = "1.1.0", probation = false }, { version = "1.0.0" } })
  fleet:promote()
  spec.equal(b:status().version, "1.1.0")

  spec.fails(function()
    fleet:publish(app("1.2.0", "", "health = function() return false, 'too hot' end,"), { wait = "healthy" })
  end, "too hot")
  spec.like(a:status(), { state = "failed", version = "1.1.0" })

  fleet:publish(app("2.0.0", "", "migrations = { ['2.0.0'] = { up = function(state) state.n = 9 end } },"))
  spec.fails(function() fleet:rollback({ to = "1.1.0" }) end, "discard")
  fleet:rollback({ to = "1.1.0", discard_state = true })
  spec.equal(a:state().n, 0)
end)

spec.test("a fake module may take time, fail, and serve a child actor", function(fleet)
  local files = app("1.0.0", [[
    local child = luat.actor("child")
    function methods.read(_, pin) return child:read(pin):await() end]], "requires = { 'gpio' },")
  files["child.lua"] = "return { read = function(_, pin) return require('luat').host('gpio'):read(pin) end }"
  fleet:publish(files)
  local a = fleet:start("a", { modules = { gpio = { read = function(pin)
    spec.sleep(10)
    return assert(pin == 4, "no such pin"), pin
  end } } })
  spec.equal({ a:call("app.read", 4) }, { true, 4 })
  spec.fails(function() a:call("app.read", 5) end, "no such pin")
  spec.fails(function() fleet:start("bare") end, 'requires the host module "gpio"')
end)

spec.test("requests and programs go to fakes, after the real checks", function(fleet)
  fleet:publish(app("1.0.0", [[
    function methods.fetch(_, request) return luat.http.request(request) end
    function methods.run(_, command) return luat.exec.run(command) end
    function methods.start(_, command)
      local process = luat.exec.start(command)
      local pid = process.pid
      luat.after(1, function() process:cancel() end)
      return process:wait(), pid ~= nil, process.pid ~= nil
    end]]))
  local a = fleet:start("a", {
    http = function(request)
      spec.sleep(3)
      return { status = 201, body = request.method .. " " .. request.body.x, headers = { ETag = "e" } }
    end,
    exec = function(command) return command[1] ~= "mpv" and { code = 3, stdout = command[2] } or nil end,
  })
  local url = "http://api.invalid/"
  spec.equal(a:call("app.fetch", { url = url, body = { x = 1 } }), { status = 201, body = "POST 1", headers = { etag = "e" } })
  spec.fails(function() a:call("app.fetch", { url = url, body = { x = 1 }, timeout = 1 }) end, "timeout of 1s")
  spec.fails(function() a:call("app.fetch", { uri = url }) end, 'unknown option "uri"')
  spec.equal(a:call("app.run", { "say", "hi" }), { code = 3, stdout = "hi", stderr = "" })
  spec.equal({ a:call("app.start", { "mpv" }) }, { 143, true, false })
  spec.equal({ a:call("app.start", { "say" }) }, { 3, false, false })

  local bare = fleet:start("bare")
  spec.fails(function() bare:call("app.fetch", { url = url }) end, "http = function")
  spec.fails(function() bare:call("app.run", { "say" }) end, "exec = function")
end)

spec.test("restart and keep have no effect on a faked program", function(fleet)
  local starts = 0
  local init = [[luat.exec.start { "say", restart = true }; luat.exec.start { "mpv", keep = "player" }]]
  fleet:publish(app("1.0.0", init))
  fleet:start("a", { exec = function(command)
    starts = starts + 1
    return command.restart and {} or nil
  end })
  fleet:publish(app("1.0.1", init))
  spec.sleep(60)
  spec.equal(starts, 4)
end)

spec.test("a device loses no line to an update, a stop or a crash", function(fleet)
  local init = [[luat.spawn(function()
    for line in luat.lines("/dev/fake") do print(line); luat.sleep(100) end
    print("end")
  end)]]
  fleet:publish(app("1.0.0", init))
  local a = fleet:start("a", { devices = { "/dev/fake" } })
  a:feed("/dev/fake", "1\r\n2", "3", "")
  fleet:publish(app("1.0.1", init))
  a:restart()
  a:crash()
  a:restart()
  a:hangup("/dev/fake")
  spec.sleep(200)
  spec.equal(a:output(), "1\n2\n3\n\nend\n")
end)

spec.test("HTTP routes answer on each port, also after a crash", function(fleet)
  fleet:publish(app("1.0.0", [[
    local events = luat.http.events()
    luat.http.serve(":80", { ["GET /events"] = events, ["POST /echo/{id}"] = function(request)
      events:send("two\nlines")
      return { id = request.params.id, q = request.query.q, key = request.headers.key, body = request.body }, 201
    end })
    function methods.more() luat.http.serve(81, {}) end]]))
  local a = fleet:start("a")
  fleet:cut(a)
  a:crash()
  a:restart()
  local events = a:events("/events")
  spec.like(a:http("POST /echo/7?q=x", { body = { 1 }, headers = { Key = "k" } }),
    { status = 201, json = { id = "7", q = "x", key = "k", body = "[1]" } })
  spec.equal(events, { "two\nlines" })
  spec.fails(function() a:http("/events") end, "node:events")
  a:call("app.more")
  spec.fails(function() a:http("/") end, "[80 81]")
  spec.equal(a:http("/", { port = 81 }).status, 404)
end)

spec.test("a server refuses other sites, and hides the app's code", function(fleet)
  fleet:publish(app("1.0.0", [[
    local routes = { ["/"] = luat.http.files("."), ["/q"] = function(request) return request.query end }
    luat.http.serve(80, routes, { origins = { "https://shop.test" } })
    luat.http.serve(":81", routes)]]))
  local a = fleet:start("a")
  local function status(route, port, headers) return a:http(route, { port = port, headers = headers }).status end
  spec.equal(status("POST /q", 80, { Origin = "https://other.test" }), 403)
  spec.equal(status("POST /q", 80, { Origin = "https://shop.test" }), 200)
  spec.equal(status("GET /q", 80, { Host = "other.test" }), 403)
  spec.equal(status("GET /q", 81, { Host = "other.test" }), 200)
  spec.equal(status("GET /app.lua", 80), 404)
  spec.equal(a:http("/q?text=tea; 20%", { port = 80 }).json, { text = "tea; 20%" })
end)
