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
