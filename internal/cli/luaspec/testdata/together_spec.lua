local spec = require "luat.spec"

-- app gives a version whose init is the code, with `luat`, and `note` to add a word to self.notes.
local function app(version, init, methods)
  return { ["app.lua"] = ([[
    local luat = require "luat"
    return { name = "a", version = %q, state = { notes = "" }, init = function(self)
      local function note(word) self.notes = self.notes .. word .. " " end
      %s
      luat.export("a", { %s })
    end }]]):format(version, init, methods or "") }
end

local function notes(node) return node:state().notes end

local STAND = [[local desk = luat.fleet.elect("desk", {
  elected = function() note("elected%s") end, deposed = function() note("deposed") end })]]
local function standing(version, more)
  return app(version, STAND:format(version:sub(1, 1)) .. " " .. (more or ""), [[
    leader = function() return desk:leader() end, leading = function() return desk:leading() end,
    cancel = function() desk:cancel(); desk:cancel() end]])
end

local function led(fleet)
  fleet:publish(standing("1.0.0"))
  local a = fleet:start("a")
  spec.sleep(1)
  local b = fleet:start("b")
  spec.sleep(1)
  spec.equal({ a:call("a.leading"), b:call("a.leading"), (b:call("a.leader")) }, { true, false, "a" })
  return a, b
end

spec.test("the lead stays through a slow swap and a failed update", function(fleet)
  local a, b = led(fleet)
  fleet:publish(standing("2.0.0", "luat.sleep(10) note(tostring(desk:leading()))"))
  spec.fails(function() fleet:publish(standing("3.0.0", "luat.sleep(10) error('no')")) end)
  spec.sleep(40)
  spec.equal(notes(a), "elected1 true elected2 true elected2 ")
  spec.equal(notes(b), "false false ")
end)

spec.test("a node that withdraws, or whose version no longer stands, hands the lead on", function(fleet)
  local a, b = led(fleet)
  a:call("a.cancel")
  spec.sleep(1)
  spec.equal({ notes(a), notes(b), a:call("a.leading") }, { "elected1 ", "elected1 ", false })
  fleet:publish(standing("2.0.0"))
  fleet:publish(app("3.0.0", ""), { canary = "b" })
  spec.sleep(3)
  spec.equal(notes(a), "elected1 elected2 ")
end)

spec.test("a node whose app is down for good does not keep the lead", function(fleet)
  local broken = false
  local disk = { check = function() assert(not broken, "broken") end }
  fleet:publish(standing("1.0.0", "luat.host('disk').check()"))
  local a = fleet:start("a", { modules = { disk = disk } })
  spec.sleep(1)
  local b = fleet:start("b", { modules = { disk = { check = function() end } } })
  broken = true
  fleet:publish(standing("2.0.0", "luat.host('disk').check()"), { wait = false })
  spec.eventually(function() return b:call("a.leading") end, 5)
  spec.sleep(120)
  spec.equal({ a:status().state, notes(b) }, { "failed", "elected2 " })
end)

spec.test("a child actor stands, and deposed can cancel what was about to run", function(fleet)
  local files = app("1.0.0", "self.child = luat.actor('child')")
  files["app.lua"] = files["app.lua"]:gsub("state =", "files = { 'child.lua' }, state =")
  files["child.lua"] = [[local luat, timer = require "luat"
    luat.fleet.elect("desk", {
      elected = function() timer = luat.every(1, function() print("tick") end) end,
      deposed = function() timer:cancel(); print("deposed") end })]]
  fleet:publish(files)
  local a = fleet:start("a")
  spec.sleep(3)
  local b = fleet:start("b")
  fleet:cut(a)
  spec.sleep(10)
  fleet:heal()
  spec.sleep(20)
  spec.contains(b:output(), "tick\ndeposed")
  spec.equal({ b:output():match("(%a+)%s*$"), a:output():match("deposed") }, { "deposed" })
end)

spec.test("cues run in order, once, and say how late they are", function(fleet)
  fleet:publish(app("1.0.0", [[
    local now = luat.fleet.clock()
    for i, offset in ipairs({ 3600, 2, 2, -5, 1, math.huge }) do
      local cue = luat.fleet.at(now + offset, function(late) note(("%d:%.3f"):format(i, late)) luat.sleep(1) end)
      if i == 5 then cue:cancel() end
    end]]))
  local a = fleet:start("a")
  spec.sleep(3601)
  spec.equal(notes(a), "4:5.000 2:0.000 3:0.000 1:0.000 ")
end)

spec.test("the first reading is the fleet's, and a group that is behind jumps past its cues", function(fleet)
  fleet:publish(app("1.0.0", "", [[clock = function() return luat.fleet.clock() end,
    cue = function(_, time) luat.fleet.at(time, function() note("cue") end) end]]))
  local a, b, c = fleet:start("a"), fleet:start("b"), fleet:start("c")
  fleet:cut(c)
  a:call("a.clock")
  spec.sleep(100)
  spec.equal(math.floor(b:call("a.clock")), 100)
  c:call("a.cue", 90)
  fleet:heal()
  spec.eventually(function() return notes(c) == "cue " end, 10)
  spec.equal(math.abs(c:call("a.clock") - a:call("a.clock")) < 0.01, true)
end)

spec.test("nodes lists the app's nodes", function(fleet)
  fleet:publish(app("1.0.0", "note(luat.fleet.nodes()[1].version)", "nodes = function() return luat.fleet.nodes() end"))
  local b, a = fleet:start("b"), fleet:start("a", { tags = { room = "lab" } })
  a:stop()
  spec.like(b:call("a.nodes"), {
    { name = "a", tags = { room = "lab" }, version = "1.0.0", connected = false },
    { name = "b", id = b:status().id, version = "1.0.0", connected = true },
  })
  spec.equal(notes(b), "1.0.0 ")
end)

spec.test("cron follows the chosen date, in the machine's zone or a named one", function(fleet)
  spec.date("2026-03-29 01:00", "Europe/Berlin")
  fleet:publish(app("1.0.0", [[
    luat.cron("30 2 * * *", function() note(os.date("%H:%M%Z")) end)
    luat.cron("30 10 * * sun", function() note(os.date("!%H:%M")) end, { zone = "Asia/Tokyo" })
    luat.cron("* * * * *", error):cancel()]]))
  local a = fleet:start("a")
  spec.sleep(2 * 3600)
  spec.equal({ notes(a), os.date("%H") }, { "03:00CEST 01:30 ", "04" })
end)

spec.test("cron runs once a minute through swaps, a failed update, restarts and a date that is set back", function(fleet)
  local TWO = [[for _, name in ipairs({ "a", "b" }) do
    local job = luat.cron("* * * * *", function() note(name .. os.date("%M")) end)
    luat.defer(function() job:cancel() end)
  end ]]
  spec.date("2026-01-01 12:00:50")
  fleet:publish(app("1.0.0", TWO))
  local a = fleet:start("a")
  spec.sleep(12)
  fleet:publish(app("1.1.0", TWO))
  a:restart()
  spec.sleep(50)
  fleet:publish(app("1.2.0", "luat.sleep(20) " .. TWO))
  spec.sleep(40)
  spec.fails(function() fleet:publish(app("1.3.0", TWO .. "luat.sleep(15) error('no')")) end)
  spec.sleep(30)
  spec.date("2026-01-01 12:01:30")
  spec.sleep(160)
  local runs = {}
  for run in notes(a):gmatch("%S+") do runs[#runs + 1] = run end
  table.sort(runs)
  spec.equal(table.concat(runs, " "), "a01 a02 a03 a04 b01 b02 b03 b04")
end)

spec.test("a job does not run again when its node restarts with the date behind", function(fleet)
  spec.date("2026-01-01 02:59:50")
  fleet:publish(app("1.0.0", [[luat.cron("0 3 * * *", function() print("reboot") end)]]))
  local a = fleet:start("a")
  spec.sleep(20)
  a:stop()
  spec.date("2026-01-01 02:59:00")
  a:restart()
  spec.skip(86400 + 120)
  spec.equal(select(2, a:output():gsub("reboot", "")), 2)
end)

spec.test("errors in these callbacks fail a release on probation", function(fleet)
  fleet:publish(app("1.0.0", ""))
  local a = fleet:start("a")
  spec.sleep(31)
  for minor, case in ipairs({
    { "a cron job", [[for _ = 1, 3 do luat.cron("* * * * *", function() error("no") end) end]] },
    { "luat.fleet.at", [[for _ = 1, 3 do luat.fleet.at(0, function() error("no") end) end]] },
    { "elected", [[for i = 1, 3 do luat.fleet.elect("e" .. i, { elected = function() error("no") end }) end]] },
  }) do
    spec.date("2026-01-01 12:00:55")
    spec.fails(function() fleet:publish(app("1." .. minor .. ".0", case[2]), { wait = "healthy" }) end, case[1])
    spec.equal(a:status().version, "1.0.0")
  end
end)

spec.test("mistakes are explained", function(fleet)
  fleet:publish(app("1.0.0", "", "try = function(_, code) return select(2, pcall(loadstring('local luat = ... ' .. code), luat)) end"))
  local a = fleet:start("a")
  for code, want in pairs({
    ["luat.cron('61 * * * *', print)"] = [[luat.cron: in "61 * * * *" the minute is "61"]],
    ["luat.cron('* * * * *', print, { zone = 'Berlin' })"] = [[there is no time zone "Berlin"]],
    ["luat.fleet.at(0/0, print)"] = "a time of luat.fleet.clock()",
    ["luat.fleet.elect('')"] = "1 to 128 bytes",
    ["luat.fleet.elect('a', { elect = print })"] = "elected",
    ["luat.fleet.elect('b') luat.fleet.elect('b')"] = "already stands",
    ["luat.fleet.elect('c').leading()"] = "with a colon",
  }) do
    spec.contains(a:call("a.try", code), want)
  end
  spec.contains(a:call("a.try", "for i = 1, 99 do luat.fleet.elect('e' .. i) end"), "at most 64")
  spec.fails(function() spec.date("1 May") end, "2026-03-27 08:00")
  spec.fails(function() fleet:publish({ ["app.lua"] = "require('luat').fleet.clock()" }) end, "move this into init")
end)

spec.test("a week of cron is skipped through, and waits for a job at work", function(fleet)
  spec.date("2026-10-19", "Europe/Berlin")
  fleet:publish(app("1.0.0", [[self.quarters = 0
    luat.cron("*/15 * * * *", function() luat.sleep(2) self.quarters = self.quarters + 1 end)
    luat.cron("30 2 * * sat,sun", function() note(os.date("%a %H:%M:%S")) end)]]))
  local a = fleet:start("a")
  spec.skip(7 * 86400 + 3600 + 60)
  spec.equal(a:state(), { quarters = 7 * 96, notes = "Sat 02:30:00 Sun 02:30:00 " })
  spec.equal(os.date("%d %H:%M"), "26 00:01")
end)
