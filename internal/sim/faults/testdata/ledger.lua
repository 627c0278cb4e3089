-- The simulator's app. It prints what it does, and the simulator audits that.
-- Releases differ only in the module "recipe", which the simulator writes.
local luat = require "luat"
local sim, slow = luat.host("sim"), luat.host("slow")

local recipe = require "recipe"
local BUILD, VERSION, FLAW, PICKY, LINEAGE = recipe.build, recipe.version, recipe.flaw, recipe.picky, recipe.lineage
local PAID = FLAW == "key" and "piad" or "paid"
local MAJOR = tonumber(VERSION:match("^%d+"))
print("load", BUILD)

local function expect(holds, what)
  if not holds then print("broken", what) end
end

-- Each major multiplies the unit of a message's weight by ten.
local function unit(major) return 10 ^ (major - 1) end

-- A shape has a letter for each migration to a major. Rivals scale state.total by different factors.
local function scale(shape) return 2 ^ #shape * 4 ^ select(2, shape:gsub("b", "")) end

local function reshape(from, to)
  return function(state)
    expect(state.shape == from, ("a migration from %q to %q got shape %q"):format(from, to, state.shape))
    state.shape, state.total = to, state.total * scale(to) / scale(from)
  end
end

local migrations = {}
for major = 2, MAJOR do
  local from, to = LINEAGE:sub(1, major - 2), LINEAGE:sub(1, major - 1)
  migrations[major .. ".0.0"] = { up = reshape(from, to), down = reshape(to, from) }
end
if MAJOR > 1 and recipe.down == "missing" then
  migrations["2.0.0"].down = nil
elseif MAJOR > 1 and recipe.down == "failing" then
  migrations["2.0.0"].down = function(state) state.total, state.paid = -1, nil; error("a flawed down") end
end
for version in recipe.repaired:gmatch("%S+") do
  migrations[version] = { up = function() end, down = function() end }
end
if FLAW == "migration" then
  migrations[VERSION] = { up = function(state) state.total = -1; error("a flawed migration") end, down = function() end }
end

local function verify(self)
  local count = 0
  for _, times in pairs(self.got) do count = count + times end
  expect(self.shape == LINEAGE, ("%s of shape %q got a state of shape %q"):format(VERSION, LINEAGE, self.shape))
  expect(self.total == count * scale(LINEAGE), ("the total is %s for %d messages"):format(self.total, count))
end

local unanswered, unwell, updateAt = 0, false, nil

-- Numbers are unique in the fleet, and rise, whatever becomes of the state.
local function number(kind, peer)
  local id = sim.number()
  print("send", id, kind, peer, MAJOR)
  return id
end

local function sendDurable(self, peer)
  local id = number("durable", peer)
  self.sent[tostring(id)] = true
  luat.send(luat.with(luat.ref("ledger", peer), { durable = true }), "keep", id, unit(MAJOR))
end

local function call(peer, pause)
  local id = number("call", peer)
  unanswered = unanswered + 1
  luat.ref("ledger", peer):echo(id, unit(MAJOR), pause):next(function(answer)
    unanswered = unanswered - 1
    expect(answer == id, "a call got another's answer")
    print("answer", id, "ok")
  end, function(err)
    unanswered = unanswered - 1
    print("answer", id, err.kind)
  end)
end

local function collect(peer)
  local id = sim.number()
  luat.ref("ledger", peer):pay(id):next(function() print("paid", id, peer) end, function() end)
end

-- The payments that both the state and the series have.
local function payments(self)
  local ids = {}
  for _, id in luat.series("receipts"):range() do
    if (self.paid or {})[tostring(id)] or (self.piad or {})[tostring(id)] then ids[#ids + 1] = id end
  end
  return table.concat(ids, " ")
end

local function receive(id, weight)
  expect(weight == unit(MAJOR), "a message was not translated")
  print("run", id)
end

-- Calls a function that does not exist. Its name differs in each build, since a fault of the release before is excused.
local typo = loadstring("typo_" .. BUILD:gsub("%d", function(digit) return string.char(97 + digit) end) .. "()")

local function share(self)
  local id = tostring(sim.number())
  self.wrote[id] = true
  luat.crdt.counter("writes"):add(1)
  luat.crdt.set("written"):add(id)
  local key, contested = "k" .. id % 3, luat.crdt.map("contested")
  if id % 4 == 0 then contested:delete(key) else contested:set(key, id) end
  print("write", id)
  return id
end

local function methods(self)
  return {
    work = function(_, peer, steps)
      for step in steps:gmatch(".") do
        if step == "o" then luat.send(luat.ref("ledger", peer), "note", number("ordinary", peer), unit(MAJOR))
        elseif step == "d" then sendDurable(self, peer)
        elseif step == "c" then call(peer, 0)
        elseif step == "l" then call(peer, 1.5)
        elseif step == "p" then collect(peer)
        elseif step == "w" then share(self)
        else
          local id = share(self)
          if pcall(luat.checkpoint) then print("saved", id) end
        end
      end
    end,
    pay = function(_, id)
      self[PAID][tostring(id)] = true
      luat.series("receipts"):add(id)
    end,
    note = function(_, id, weight) receive(id, weight) end,
    echo = function(_, id, weight, pause)
      receive(id, weight)
      if pause > 0 then luat.sleep(pause) end
      return id
    end,
    keep = function(_, id, weight)
      if FLAW == "handler" then
        if id then print("faulted", id) end
        typo()
      end
      if not id then return end
      receive(id, weight)
      self.got[tostring(id)] = (self.got[tostring(id)] or 0) + 1
      self.total = self.total + scale(LINEAGE)
    end,
    taint = function() expect(false, "a message of a failed init arrived") end,
    jam = function() sim.block() end,
    hang = function() slow.block() end,
    unanswered = function() return unanswered end,
    shared = function()
      return luat.json.encode({
        writes = luat.crdt.counter("writes"):value(),
        written = table.concat(luat.crdt.set("written"):list(), " "),
        contested = luat.crdt.map("contested"):all(),
      })
    end,
    state = function()
      verify(self)
      print("holds", payments(self))
      return { got = self.got, sent = self.sent, wrote = self.wrote }
    end,
  }
end

local flaws = {
  init = function(self, peer)
    self.total = -1
    luat.send(luat.ref("ledger", peer), "taint")
    luat.crdt.set("written"):add("0")
    error("a flawed init")
  end,
  health = function() luat.after(1.2, function() unwell = true end) end,
  exit = function() luat.after(0.7, function() os.exit(0) end) end,
  stuck = function(_, _, own) luat.after(0.3, function() luat.send(luat.ref("ledger", own), "jam") end) end,
  timer = function() luat.every(0.3, typo) end,
  handler = function(_, _, own)
    luat.every(0.5, function() luat.send(luat.ref("ledger", own), "keep") end)
  end,
  waiting = function(_, _, own) luat.send(luat.ref("ledger", own), "hang") end,
}

return {
  name = "ledger",
  version = VERSION,
  files = { "*.bin" },
  state = { shape = LINEAGE, total = 0, got = {}, sent = {}, wrote = {}, [PAID] = {} },
  sync = recipe.sync,
  migrations = migrations,
  init = function(self, env, old)
    print("init", BUILD, MAJOR, old ~= nil)
    verify(self)
    print("holds", payments(self))
    luat.export("ledger", methods(self))
    if flaws[FLAW] then flaws[FLAW](self, env.config.neighbour, env.node.name) end
    sendDurable(self, env.config.neighbour)
  end,
  teardown = function()
    if FLAW == "teardown" then sim.block() end
  end,
  health = function() return not unwell end,
  ready = PICKY and function()
    updateAt = updateAt or sim.uptime() + 2.5
    return sim.uptime() >= updateAt, "busy"
  end or nil,
  updateMessage = function(_, msg)
    if msg.args.n >= 2 then msg.args[2] = msg.args[2] * unit(MAJOR) / unit(msg.version.major) end
  end,
}
