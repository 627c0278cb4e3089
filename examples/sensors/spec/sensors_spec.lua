local spec = require "luat.spec"

local DEVICE = "/dev/ttyUSB0"
local SERIES = "shed/temperature"

---@param fleet spec.Fleet
---@param version string
local function deploy(fleet, version)
  fleet:publish("../" .. version)
  return fleet:start("collector"), fleet:start("shed", { set = { device = DEVICE }, devices = { DEVICE } })
end

---@param collector spec.Node
---@param want table
local function arrives(collector, want)
  spec.eventually(function()
    spec.like(collector:call("readings.summary")[SERIES], want)
  end)
end

---@param collector spec.Node
---@return number[]
local function recent(collector)
  local values = {}
  for i, entry in ipairs(collector:call("readings.recent", SERIES)) do
    values[i] = entry.value
  end
  return values
end

spec.test("readings reach the collector, and noise is skipped", function(fleet)
  local collector, shed = deploy(fleet, "v1")
  shed:feed(DEVICE, "booting...", "temperature 20", "temperature 1.2.3", "temperature -1.5\r\n")
  arrives(collector, { count = 2, sum = 18.5, last = -1.5 })
  spec.equal(shed:call("sensor.counts"), { sent = 2, skipped = 2, dropped = 0 })
end)

spec.test("the device is opened again when it ends", function(fleet)
  local collector, shed = deploy(fleet, "v1")
  shed:hangup(DEVICE)
  shed:feed(DEVICE, "temperature 20")
  arrives(collector, { count = 1 })
end)

spec.test("a missing device is logged, and the node stays up", function(fleet)
  fleet:publish("../v1")
  local shed = fleet:start("shed", { set = { device = "no-such-device" } })
  spec.sleep(5)
  spec.contains(shed:log(), "cannot read the device")
  spec.like(shed:status(), { state = "running", errors = 0 })
end)

spec.test("each reading counts once, though both nodes crash", function(fleet)
  local collector, shed = deploy(fleet, "v1")
  shed:feed(DEVICE, "temperature 1")
  collector:crash()
  shed:feed(DEVICE, "temperature 2", "temperature 4")
  spec.sleep(3600)
  shed:crash()
  shed:restart()
  collector:restart()
  arrives(collector, { count = 3, sum = 7 })
  spec.sleep(60)
  spec.equal(collector:state().series[SERIES].count, 3)
  spec.equal(recent(collector), { 1, 2, 4 })
  spec.like(shed:status(), { queued = 0, dead = 0 })
end)

spec.test("version 2 keeps the sums, and translates what version 1 queued", function(fleet)
  local collector, shed = deploy(fleet, "v1")
  shed:feed(DEVICE, "temperature 1")
  arrives(collector, { count = 1 })

  fleet:cut(shed)
  shed:feed(DEVICE, "temperature 2")
  fleet:publish("../v2")
  spec.equal(shed:status().version, "1.0.0")
  fleet:heal()
  spec.eventually(function() return shed:status().version == "2.0.0" end)
  shed:feed(DEVICE, "temperature 4")
  arrives(collector, { total = { count = 3, sum = 7 } })
  spec.equal(recent(collector), { 1, 2, 4 })
end)

spec.test("the readings outlive an update, a rollback and the update again", function(fleet)
  local collector, shed = deploy(fleet, "v1")
  shed:feed(DEVICE, "temperature 1")
  arrives(collector, { count = 1 })

  fleet:publish("../v2")
  spec.sleep(3600)
  shed:feed(DEVICE, "temperature 2")
  arrives(collector, { total = { count = 2 } })

  fleet:rollback()
  shed:feed(DEVICE, "temperature 4")
  arrives(collector, { count = 3, sum = 7, last = 4 })
  spec.equal(recent(collector), { 1, 2, 4 })

  fleet:publish("../v2")
  arrives(collector, { total = { count = 3, sum = 7 }, last = 4 })
  spec.equal(collector:call("readings.hours", SERIES), {
    ["2000-01-01T00"] = { count = 1, sum = 1 },
    ["2000-01-01T01"] = { count = 2, sum = 6 },
  })
end)

spec.test("version 2 files a late reading under the hour when it was read", function(fleet)
  local collector, shed = deploy(fleet, "v2")
  collector:stop()
  shed:feed(DEVICE, "temperature 5")
  spec.sleep(3600)
  shed:feed(DEVICE, "temperature 6")
  collector:restart()
  arrives(collector, { total = { count = 2 } })
  spec.like(collector:call("readings.hours", SERIES), {
    ["2000-01-01T00"] = { sum = 5 },
    ["2000-01-01T01"] = { sum = 6 },
  })
end)
