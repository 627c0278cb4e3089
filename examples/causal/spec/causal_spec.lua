local spec = require "luat.spec"

---@param total number
---@param ... spec.Node
local function agree(total, ...)
  for _, node in ipairs({ ... }) do
    spec.eventually(function()
      spec.equal(node:call("causal.total"), total, node.name)
      return true
    end)
    spec.like(node:status(), { errors = 0, dead = 0 })
  end
end

spec.test("the total survives an update, a rollback and another update", function(fleet)
  fleet:publish("../v1")
  local a, b = fleet:start("a"), fleet:start("b")
  a:call("causal.add", 1)

  fleet:publish("../v2")
  b:call("causal.add", 10)
  agree(11, a, b)

  fleet:rollback()
  a:call("causal.add", 100)
  local late = fleet:start("late")
  agree(111, a, b, late)

  fleet:publish("../v2")
  late:call("causal.add", 1000)
  agree(1111, a, b, late)
end)

spec.test("an operation that was on its way at a rollback counts once", function(fleet)
  fleet:publish("../v1")
  local a, b = fleet:start("a"), fleet:start("b")
  fleet:publish("../v2")
  fleet:cut(b)
  b:call("causal.add", 1)
  fleet:rollback()
  fleet:heal()
  spec.eventually(function() return b:status().version == "1.0.0" end)
  b:call("causal.add", 10)
  a:call("causal.add", 100)
  agree(111, a, b)

  fleet:publish("../v2")
  spec.sleep(30)
  agree(111, a, b)
end)
