local luat = require "luat"
local player = require "player"
local playlist = require "playlist"

---@type luat.App
return {
  name = "signage",
  version = "2.0.0",
  files = { "web" },

  -- `last` is the id of the latest slide that ran to its end, and `plays` holds {count, seconds} by id.
  state = { last = "", plays = {} },

  migrations = {
    ["2.0.0"] = {
      -- Version 1 keeps only the counts, so the time on screen starts from zero, or from what `down` put aside.
      up = function(state)
        local seconds = state.seconds or {}
        for id, count in pairs(state.plays) do
          state.plays[id] = { count = count, seconds = seconds[id] or 0 }
        end
        state.seconds = nil
      end,
      down = function(state)
        state.seconds = {}
        for id, played in pairs(state.plays) do
          state.plays[id], state.seconds[id] = played.count, played.seconds
        end
      end,
    },
  },

  init = function(self, env)
    local screen, started = luat.http.events(), luat.now()
    luat.http.serve(env.config.http or 8080, {
      ["GET /"] = luat.http.files("web"),
      ["GET /events"] = screen,
    })

    luat.export("signage", {
      put = function(_, id, slide) playlist.put(id, slide) end,
      remove = function(_, id) playlist.remove(id) end,
      list = function() return playlist.list() end,
      plays = function() return self.plays end,
    })

    player.start({
      pick = function() return playlist.after(self.last, env.node.tags.zone) end,
      show = function(slide) screen:send({ slide = slide, version = self.version, started = started }) end,
      done = function(slide)
        self.last = slide.id
        local played = self.plays[slide.id] or { count = 0, seconds = 0 }
        self.plays[slide.id] = { count = played.count + 1, seconds = played.seconds + slide.seconds }
      end,
    })
  end,

  ready = function()
    local slide = player.showing()
    if slide then
      return false, "showing " .. slide.id
    end
    return true
  end,
}
