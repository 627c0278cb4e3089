local spec = require "luat.spec"

local machine = {
  hostname = function() return "shed" end,
  cores = function() return 4 end,
}

spec.test("the count survives an update, a rollback and another update", function(fleet)
  fleet:publish("../app")
  local node = fleet:start("a", { modules = { machine = machine } })
  spec.equal(node:call("machine.describe"), { hostname = "shed", cores = 4, asked = 1 })

  fleet:publish("../v2")
  spec.equal(node:call("machine.describe").asked, 2)

  fleet:rollback()
  spec.equal(node:call("machine.describe").asked, 3)

  fleet:publish("../v2")
  spec.equal(node:call("machine.asked"), 3)
end)
