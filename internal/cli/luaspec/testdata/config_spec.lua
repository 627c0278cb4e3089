local spec = require "luat.spec"

local app = {
  ["app.lua"] = [[
    local luat = require "luat"
    return { name = "app", version = "1.0.0", init = function(_, env)
      print(luat.config.get("colour"), luat.config.get("token"), env.config.token)
      luat.actor("child")
      luat.export("app", { get = function(_, key) return luat.config.get(key) end })
    end }]],
  ["child.lua"] = [[
    local luat = require "luat"
    luat.config.watch(function(key, value) print("child", key, value) end)
    return {}]],
}

spec.test("settings and secrets are there at init, and change later", function(fleet)
  fleet:publish(app)
  fleet:config({ colour = "red" })
  local a, b = fleet:start("a", { secrets = { token = "hunter2" } }), fleet:start("b", { tags = { room = "lab" } })
  spec.contains(a:output(), "red\thunter2\tnil")
  spec.contains(b:output(), "red\tnil\tnil")

  fleet:config({ colour = false, size = 2 })
  fleet:config({ token = "other" }, { node = "room=lab", secret = true })
  spec.equal({ a:call("app.get", "size"), a:call("app.get", "token"), (b:call("app.get", "token")) }, { "2", "hunter2", "other" })
  spec.contains(b:output(), "child\tcolour\tnil")
  spec.contains(spec.fails(function() fleet:config({ "red" }) end), 'colour = "red"')
end)

spec.test("a child that nothing refers to lives on while it waits for something", function(fleet)
  local listeners = {
    setting = [[luat.config.watch(heard)]],
    map = [[luat.crdt.map("m"):watch(heard)]],
    timer = [[luat.after(100, heard)]],
    cron = [[luat.cron("2 * * * *", heard)]],
    device = [[luat.spawn(function() luat.lines("/dev/fake")(); heard() end)]],
    export = [[luat.export("child", { heard = heard })]],
  }
  local files = { ["app.lua"] = [[
    local luat = require "luat"
    return { name = "app", version = "1.0.0", files = { "children" }, init = function()
      luat.export("app", {
        start = function(_, kind) luat.actor("children." .. kind) end,
        collect = function() collectgarbage() end,
        change = function() luat.crdt.map("m"):set("k", 1) end,
      })
    end }]] }
  for kind, listen in pairs(listeners) do
    files["children/" .. kind .. ".lua"] = ([[
      local luat = require "luat"
      local function heard() print("heard %s") end
      %s]]):format(kind, listen)
  end
  fleet:publish(files)
  local a = fleet:start("a", { devices = { "/dev/fake" } })
  for kind in pairs(listeners) do a:call("app.start", kind) end
  for _ = 1, 5 do
    a:call("app.collect")
    spec.sleep(2)
  end
  fleet:config({ colour = "red" })
  a:call("app.change")
  a:call("child.heard")
  a:feed("/dev/fake", "x")
  spec.sleep(3600)
  for kind in pairs(listeners) do spec.contains(a:output(), "heard " .. kind) end
end)
