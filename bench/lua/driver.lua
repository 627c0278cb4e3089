-- Runs the timed loops. It is the twin of erlang/driver.erl. Times are in seconds.
local luat = require "luat"

local driver = {}
local child, watching, watched

---@param node string a node's name, or "local" for a child actor
---@return table reference
local function find(node)
  if node ~= "local" then return luat.ref("server", node) end
  child = child or luat.actor("counter")
  return child
end

---@param node string
---@param n integer
---@return number
function driver.calls(_, node, n)
  local server = find(node)
  local before, after = server:tally(0):await(), nil
  local start = luat.now()
  for _ = 1, n do after = server:tally(1):await() end
  local seconds = luat.now() - start
  assert(after - before == n, "calls were lost")
  return seconds / n
end

---Each of some tasks makes n calls that change the state, one at a time.
---@param node string
---@param n integer
---@param callers integer
---@return number
function driver.changes(_, node, n, callers)
  local server, running, finish = find(node), callers, nil
  local before = server:add(0):await()
  local start = luat.now()
  for _ = 1, callers do
    luat.spawn(function()
      for _ = 1, n do server:add(1):try() end
      running, finish = running - 1, luat.now()
    end)
  end
  while running > 0 do luat.sleep(0.05) end
  assert(server:add(0):await() - before == n * callers, "calls were lost")
  return (finish - start) / (n * callers)
end

---Sends n batches of durable messages, and waits for the last of each.
---@param node string
---@param n integer
---@param batch integer
---@return number
function driver.durable(_, node, n, batch)
  local server = luat.with(find(node), { durable = true })
  local before, after = server:add(0):await(), nil
  local start = luat.now()
  for _ = 1, n do
    for _ = 2, batch do luat.send(server, "add", 1) end
    after = server:add(1):await()
  end
  local seconds = luat.now() - start
  assert(after - before == n * batch, "messages were lost")
  return seconds / (n * batch)
end

---Works on tables and strings that are no part of the state.
---@return number
function driver.compute()
  local start, totals = luat.now(), {}
  for _ = 1, 20 do
    local points = {}
    for i = 1, 2000 do table.insert(points, { x = i * 7919 % 1000, name = "p" .. i % 100 }) end
    table.sort(points, function(a, b) return a.x < b.x end)
    for _, point in ipairs(points) do
      point.x = point.x + 1
      totals[point.name] = (totals[point.name] or 0) + point.x
    end
  end
  assert(totals.p1 > 0)
  return luat.now() - start
end

---The closing call is answered once every message has been handled.
---@param node string
---@param n integer
---@return number
function driver.sends(_, node, n)
  local server, send = find(node), luat.send
  local before = server:add(0):await()
  local start = luat.now()
  for _ = 1, n do send(server, "add", 1) end
  local after = server:add(0):await()
  local seconds = luat.now() - start
  assert(after - before == n, "messages were lost")
  return seconds / n
end

---Calls node without a break, until longest.
---@param node string
---@param method string
---@return number
function driver.watch(_, node, method)
  local server = find(node)
  watching, watched = true, nil
  luat.spawn(function()
    local longest, ok, failure = 0, true, nil
    while watching and ok do
      local start = luat.now()
      ok, failure = server[method](server, 1):try()
      longest = math.max(longest, luat.now() - start)
    end
    watched = { longest = longest, failure = not ok and tostring(failure) }
  end)
  return 0
end

---@return number
function driver.longest()
  watching = false
  while not watched do luat.sleep(0.001) end
  assert(not watched.failure, watched.failure)
  return watched.longest
end

---@param line string
---@return number
function driver.say(_, line)
  luat.log.info(line)
  return 0
end

---@param app table
return function(app)
  ---@return number
  function driver.checkpoint()
    app.count = app.count + 1
    local start = luat.now()
    luat.checkpoint()
    return luat.now() - start
  end
  luat.export("driver", driver)
end
