local spec = require "luat.spec"

spec.test("every click survives an update, a rollback and another update", function(fleet)
  fleet:publish("../app.lua")
  local pi = fleet:start("pi")
  pi:call("clicks.add", 5)

  fleet:publish("../v2")
  spec.equal(pi:call("clicks.add", 2, "doorbell"), 7)

  fleet:rollback()
  spec.equal(pi:call("clicks.add", 1), 8)
  pi:restart()

  fleet:publish("../v2")
  spec.equal(pi:call("clicks.buttons"), { main = 6, doorbell = 2 })
end)
