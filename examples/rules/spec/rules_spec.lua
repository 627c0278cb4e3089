local spec = require "luat.spec"

spec.test("the price follows an update, a rollback and another update", function(fleet)
  fleet:publish("../rules")
  local node = fleet:start("a")
  local function tea() return node:call("pricing.price", { sku = "tea", quantity = 1, list_cents = 400 }).cents end
  spec.equal(tea(), 400)

  fleet:publish("../v2")
  spec.equal(tea(), 380)

  fleet:rollback()
  spec.equal(tea(), 400)

  fleet:publish("../v2")
  spec.equal(tea(), 380)
end)
