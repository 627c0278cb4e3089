local spec = require "luat.spec"
local probe = require "probe"
local members, options = probe.members, probe.options

spec.test("survey", function(fleet)
  fleet:publish({ ["app.lua"] = [[return { version = "1.0.0", init = function()
    require("luat").http.serve(80, { ["/"] = function() return {} end })
    require("luat").mqtt.connect({ url = 1883 }):publish("t", "")
  end }]] })
  local node = fleet:start("a")
  members("luat.spec", spec)
  members("spec.Fleet", fleet)
  members("spec.Node", node)
  members("spec.Status", node:status())
  members("spec.Response", node:http("/"))
  options("spec.Publishing", function(o) fleet:publish(nil, o) end)
  options("spec.Rollback", function(o) fleet:rollback(o) end)
  options("spec.Settings", function(o) fleet:start("b", o) end)
  options("spec.Request", function(o) node:http("/", o) end)
  options("spec.Handshake", function(o) node:websocket("/", o) end)
  members("spec.Broker", fleet:broker())
  members("spec.Published", spec.eventually(function() return fleet:broker():messages()[1] end))
  probe.report()
end)
