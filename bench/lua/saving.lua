-- The app of the workloads that measure saving. Each node is told by calls what to hold and to do.
local luat = require "luat"

-- This many rows take 10 MB as a snapshot.
local ROWS = 150000

---@param self table
---@return table methods
local function methods(self)
  local probe = {}

  ---@return number
  function probe.add()
    self.count = self.count + 1
    return self.count
  end

  ---@return number
  function probe.count() return self.count end

  ---@return number
  function probe.nest()
    for i = 1, ROWS do self.rows[i] = { id = i, name = "sensor number " .. i, at = { x = i / 7, y = 2 } } end
    return ROWS
  end

  ---Changes n rows that lie far apart.
  ---@param n integer
  ---@return number
  function probe.scatter(_, n)
    for _ = 1, n do self.rows[probe.add() * 7919 % ROWS + 1].at.y = self.count end
    return self.count
  end

  ---@return number
  function probe.wear_state()
    for i = 1, 100000 do self.rows["key" .. i] = ("%090d"):format(i) end
    luat.every(1, probe.add)
    return 0
  end

  ---@return number
  function probe.wear_map()
    local map = luat.crdt.map("wear")
    for i = 1, 100000 do map:set("key" .. i, i) end
    luat.every(1, function() map:set("key1", luat.now()) end)
    return 0
  end

  ---@return number
  function probe.wear_queue()
    local absent, text = luat.with(luat.ref("probe", "absent"), { durable = true }), ("x"):rep(1000)
    for _ = 1, 6000 do luat.send(absent, "add", text) end
    luat.every(0.1, function() luat.send(absent, "add", text) end)
    return 0
  end

  ---Works in turns of 1 ms, and meanwhile changes a row and sends a durable message ten times a second.
  ---@param node string
  ---@param seconds number
  ---@return number share of the time that lay between the turns
  function probe.work(_, node, seconds)
    local receiver = luat.with(luat.ref("probe", node), { durable = true })
    local timer = luat.every(0.1, function()
      probe.scatter(nil, 1)
      luat.send(receiver, "add")
    end)
    local start, worked = luat.now(), 0
    while luat.now() - start < seconds do
      local began = luat.now()
      repeat until luat.now() - began >= 0.001
      worked = worked + luat.now() - began
      luat.sleep(0)
    end
    timer:cancel()
    return 1 - worked / (luat.now() - start)
  end

  ---@param first integer
  ---@param last integer
  ---@return number
  function probe.record(_, first, last)
    local readings = luat.series("readings")
    for i = first, last do readings:add({ sensor = "shed", celsius = 20 + i % 100 / 10 }, 1.7e9 + i) end
    return last
  end

  ---@return number
  function probe.read()
    local count = 0
    for _ in luat.series("readings"):range() do count = count + 1 end
    return count
  end

  return probe
end

return {
  name = "saving",
  version = "1.0.0",
  state = { count = 0, rows = {} },
  init = function(self)
    luat.export("probe", methods(self))
    print("ready")
  end,
}
