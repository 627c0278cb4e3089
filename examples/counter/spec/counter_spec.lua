local spec = require "luat.spec"

---@param node spec.Node
---@param button string
---@param times integer
local function click(node, button, times)
  for _ = 1, times do
    spec.equal(node:http("POST /" .. button).status, 200)
  end
end

---@param value integer
---@param ... spec.Node
local function agree(value, ...)
  for _, node in ipairs({ ... }) do
    spec.eventually(function()
      spec.equal(node:call("counter.value"), value, node.name)
      return true
    end)
    spec.equal(node:status().errors, 0)
  end
end

spec.test("the value survives an update, a rollback and another update", function(fleet)
  fleet:publish("../v1")
  local a, b = fleet:start("a"), fleet:start("b")
  click(a, "increment", 6)

  fleet:publish("../v2")
  click(b, "decrement", 4)
  agree(2, a, b)

  fleet:rollback()
  agree(2, a, b)
  click(b, "increment", 1)
  local late = fleet:start("late")
  agree(3, a, b, late)

  fleet:publish("../v2")
  click(b, "decrement", 5)
  agree(-2, a, b, late)
end)

spec.test("what a node counted down while it was cut off survives a rollback", function(fleet)
  fleet:publish("../v1")
  local a, b = fleet:start("a"), fleet:start("b")
  fleet:publish("../v2")
  click(b, "decrement", 1)
  agree(-1, a, b)

  fleet:cut(b)
  click(b, "decrement", 2)
  fleet:rollback()
  click(a, "increment", 10)
  fleet:heal()
  agree(7, a, b)

  fleet:publish("../v2")
  spec.sleep(30)
  agree(7, a, b)
end)
