-- Shows one slide after another.
local luat = require "luat"

local player = {}

---@type Slide?
local showing

---@class Stage
---@field pick fun(): Slide
---@field show fun(slide: Slide)
---@field done fun(slide: Slide)

---@param stage Stage
function player.start(stage)
  local slide = stage.pick()
  showing = slide
  stage.show(slide)
  luat.after(slide.seconds, function()
    showing = nil
    stage.done(slide)
    -- The next slide gets a turn of its own: `ready` is asked between turns, and lets an update in here.
    luat.after(0, function() player.start(stage) end)
  end)
end

---@return Slide? slide Nil between two slides.
function player.showing()
  return showing
end

return player
