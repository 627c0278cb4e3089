local spec = require "luat.spec"

for _, style in ipairs({
  { name = "plainly", v1 = "../v1", v2 = "../v2", key = "number" },
  { name = "in LuAT's style", v1 = "../luat-style/v1/dice.lua", v2 = "../luat-style/v2/dice.lua", key = "state" },
}) do
  spec.test("the number survives an update, a rollback and another update, " .. style.name, function(fleet)
    fleet:publish(style.v1)
    local node = fleet:start("a")
    local drawn = assert(node:state()[style.key])

    ---@param version string
    local function keeps(version)
      spec.equal({ node:status().version, node:state()[style.key] }, { version, drawn })
    end

    fleet:publish(style.v2)
    keeps("2.0.0")
    fleet:rollback()
    keeps("1.0.0")
    fleet:publish(style.v2)
    node:restart()
    keeps("2.0.0")
  end)
end
