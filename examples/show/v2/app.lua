local luat = require "luat"
local cues = require "cues"
local desk = require "desk"
local osc = require "osc"
local projector = require "projector"

-- A cue is set this far ahead, so that every node has it in time. One that is later than STALE is left out.
local LEAD, STALE = 0.25, 1
local LONGEST_FOLLOW = 60

---@type luat.App
return {
  name = "show",
  version = "1.1.0",
  files = { "web" },

  -- `pending` holds the fleet's time of each cue that has yet to fire, by its number.
  state = { pending = {} },

  init = function(self, env)
    local shared, udp = luat.crdt.map("show"), luat.net.udp()
    local function current() return shared:get("cue", 0) end

    local leader = luat.fleet.elect("leader", {
      elected = function()
        if not env.config.projector then return end
        projector.start(env.config.projector,
          function() return cues[current()] and cues[current()].shutter or "closed" end,
          function(status) shared:set("projector", status) end)
      end,
      deposed = projector.stop,
    })

    local function schedule(number, time)
      self.pending[number] = time
      luat.fleet.at(time, function(lateness)
        if self.pending[number] ~= time then return end
        self.pending[number] = nil
        if lateness > STALE or not cues[number] then return end
        udp:send(env.config.osc or "127.0.0.1:9000", osc.encode(unpack(cues[number].osc)))
        -- Every node notes it, since the leader may have gone.
        shared:set("cue", number)
        -- Each node counts from the cue's time, so the next needs no message and no leader.
        if cues[number].follow then schedule(number + 1, time + cues[number].follow) end
      end)
    end
    -- Cues come through an update. After a long stop their times mean nothing.
    local now = luat.fleet.clock()
    for number, time in pairs(self.pending) do
      if time <= now + LEAD + LONGEST_FOLLOW then schedule(number, time) else self.pending[number] = nil end
    end

    -- Only the leader picks a time, so two desks that press GO together fire one cue.
    local function go(number)
      if not cues[number] then error("there is no such cue", 0) end
      local _, id = leader:leader()
      if not id then error("no node leads yet; try again", 0) end
      if not leader:leading() then return luat.with(luat.ref("show", id), { ttl = STALE }):go(number):await() end
      local time = luat.fleet.clock() + LEAD
      if self.pending[number] and self.pending[number] <= time then return end
      schedule(number, time)
      for _, node in ipairs(luat.fleet.nodes()) do
        if node.connected and node.id ~= id then
          luat.send(luat.with(luat.ref("show", node.id), { ttl = STALE }), "schedule", number, time)
        end
      end
    end

    luat.export("show", {
      go = function(_, number) go(number) end,
      schedule = function(_, number, time) schedule(number, time) end,
    })

    desk.serve(env.config.http or 8080, function()
      local following = self.pending[current() + 1]
      return {
        countdown = following and math.ceil(following - luat.fleet.clock()),
        version = self.version, node = env.node.name, leader = leader:leader(), nodes = luat.fleet.nodes(),
        cues = cues, current = current(), projector = shared:get("projector"),
      }
    end, go)
  end,
}
