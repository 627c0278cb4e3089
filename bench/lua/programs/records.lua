-- Building and sorting records: orders are made, sorted two ways, and grouped.
local seed = 7
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local regions = { "north", "south", "east", "west", "centre" }
local sum = 0
for _ = 1, 3 do
  local orders = {}
  for id = 1, 25000 do
    table.insert(orders, {
      id = id, customer = "customer" .. random(2000), region = regions[random(#regions)],
      price = random(10000) / 4, quantity = random(9), paid = random(3) > 1,
    })
  end
  table.sort(orders, function(a, b)
    if a.price ~= b.price then return a.price > b.price end
    return a.id < b.id
  end)

  local byCustomer, totals = {}, {}
  for rank, order in ipairs(orders) do
    local total = byCustomer[order.customer]
    if not total then
      total = { name = order.customer, best = rank, amount = 0, orders = {} }
      byCustomer[order.customer] = total
    end
    if order.paid then total.amount = total.amount + order.price * order.quantity end
    total.orders[#total.orders + 1] = { id = order.id, region = order.region }
  end
  for _, total in pairs(byCustomer) do totals[#totals + 1] = total end
  table.sort(totals, function(a, b) return a.name < b.name end)
  for i, total in ipairs(totals) do
    sum = (sum * 31 + i + total.best + total.amount * 4 + #total.orders) % 1000000007
  end
end
print(sum)
