local luat = require "luat"

local version = "VERSION"
local major = luat.version(version).major
local migrations = {}
if major >= 2 then
  migrations["2.0.0"] = {
    up = function(state) state.cents, state.euros = state.euros * 100, nil end,
    down = function(state) state.euros, state.cents = state.cents / 100, nil end,
  }
end
if major >= 3 then
  migrations["3.0.0"] = { up = function(state) state.mills, state.cents = state.cents * 10, nil end }
end
local unit = ({ "euros", "cents", "mills" })[major]

local function sample()
  local ring, long = { name = "ring" }, ("long"):rep(100)
  ring.next = { next = ring }
  return {
    ring = ring, again = ring, [ring] = "keyed by a table", list = { 1, -2, 0.5, 2 ^ 53, true, false, "\0\255é" },
    long = long, twice = long, huge = math.huge, null = luat.json.null, empty = luat.json.array({}),
    since = luat.version("1.2.3-rc.1"), visits = luat.crdt.counter("visits"),
    far = luat.with(luat.ref("shop", "pi"), { durable = true, compatible = ">=1" }),
  }
end

return {
  name = "shop",
  version = version,
  files = { "assets" },
  state = { [unit] = 0, inbox = "", sample = false },
  migrations = migrations,
  init = function(self, env)
    assert(major < 3 or not env.config.broken, "the screen is missing")
    self.sample = self.sample or sample()
    self.config = env.config
    luat.export("shop", {
      pay = function(_, amount) self[unit] = self[unit] + amount; return self[unit] end,
      take = function(_, word) self.inbox = self.inbox .. word .. " " end,
      tell = function(_, node, word, durable)
        luat.send(luat.with(luat.ref("shop", node), { durable = durable }), "take", word)
      end,
      note = function() return assert(io.open(env.dir .. "/note")):read("*a") end,
      write = function(_, text) local file = assert(io.open(env.dir .. "/note", "w")); file:write(text); file:close() end,
    })
  end,
  ready = function(self, next) return next.major < 3 or not self.config.busy, "a customer is paying" end,
  health = function(self) return major < 3 or not self.config.sick, "the sensor is silent" end,
}
