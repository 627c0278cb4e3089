local spec = require "luat.spec"

spec.test("a count survives a restart", function(fleet)
  fleet:publish("../app.lua")
  local node = fleet:start("a")
  spec.equal(node:call("counter.add", 2), 2)

  node:restart()
  spec.equal(node:call("counter.add"), 3)
end)

spec.test("the total catches up after a partition", function(fleet)
  fleet:publish("../app.lua")
  local a, b = fleet:start("a"), fleet:start("b")

  fleet:cut(b)
  a:call("counter.add", 1)
  b:call("counter.add", 10)
  spec.equal(a:call("counter.total"), 1)

  fleet:heal()
  spec.eventually(function()
    spec.equal(a:call("counter.total"), 11)
  end)
end)
