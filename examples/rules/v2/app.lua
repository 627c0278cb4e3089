local luat = require "luat"

---@class Order
---@field sku string
---@field quantity integer
---@field list_cents integer the price of all of it, before any discount

---@param order Order
---@return { cents: integer, rule: string }
local function price(order)
  if order.quantity >= 10 then
    return { cents = math.floor(order.list_cents * 90 / 100), rule = "bulk" }
  elseif order.sku == "tea" then
    return { cents = math.floor(order.list_cents * 95 / 100), rule = "tea week" }
  end
  return { cents = order.list_cents, rule = "list" }
end

-- The top level runs while the last version still serves, so a rule that fails here never gets a request.
assert(price({ sku = "tea", quantity = 1, list_cents = 400 }).cents > 0)

return {
  name = "pricing", version = "1.1.0",
  init = function()
    luat.export("pricing", { price = function(_, order) return price(order) end })
  end,
}
