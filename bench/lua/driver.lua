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
  local before, after = server:add(0):await(), nil
  local start = luat.now()
  for _ = 1, n do after = server:add(1):await() end
  local seconds = luat.now() - start
  assert(after - before == n, "calls were lost")
  return seconds / n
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
---@return number
function driver.watch(_, node)
  local server = find(node)
  watching, watched = true, nil
  luat.spawn(function()
    local longest, ok, failure = 0, true, nil
    while watching and ok do
      local start = luat.now()
      ok, failure = server:add(1):try()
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
