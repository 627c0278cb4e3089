local luat = require "luat"
local player = require "player"
local playlist = require "playlist"

---@type luat.App
return {
  name = "signage",
  version = "1.0.0",
  files = { "web" },

  -- `last` is the id of the latest slide that ran to its end, and `plays` counts those runs by id.
  state = { last = "", plays = {} },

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
      pick = function() return playlist.after(self.last) end,
      show = function(slide) screen:send({ slide = slide, version = self.version, started = started }) end,
      done = function(slide)
        self.last = slide.id
        self.plays[slide.id] = (self.plays[slide.id] or 0) + 1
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
