-- The slides. Every screen has a copy, and any of them can edit it, also while it is offline.
local luat = require "luat"

---@class Slide
---@field id string Slides play in the order of their ids.
---@field text? string
---@field image? string A file in web/images.
---@field seconds number

local slides = luat.crdt.map("playlist")

---@type Slide
local WELCOME = { id = "welcome", text = "Welcome", image = "sunrise.svg", seconds = 5 }
local LONGEST = 600

local playlist = {}

---@param id string
---@param slide table
function playlist.put(id, slide)
  assert(type(id) == "string" and id ~= "", 'give the slide an id, such as "10-menu"')
  assert(type(slide) == "table" and (slide.text or slide.image), "a slide needs a text or an image")
  assert(slide.text == nil or type(slide.text) == "string", "text must be a string")
  local seconds = slide.seconds or 10
  assert(type(seconds) == "number" and seconds >= 1 and seconds <= LONGEST, "seconds must be from 1 to " .. LONGEST)
  if slide.image then
    assert(type(slide.image) == "string" and not slide.image:find("[/\\]"), "image must be the name of a file")
    luat.file("web/images/" .. slide.image) -- raises an error if the release lacks it
  end
  slides:set(id, { id = id, text = slide.text, image = slide.image, seconds = seconds })
end

---@param id string
function playlist.remove(id)
  slides:delete(id)
end

---@return Slide[]
function playlist.list()
  local list = {}
  for _, slide in pairs(slides:all()) do
    list[#list + 1] = slide
  end
  table.sort(list, function(a, b) return a.id < b.id end)
  return list
end

---Returns the slide that follows the one with that id, which may have been removed.
---@param id string
---@return Slide
function playlist.after(id)
  local list = playlist.list()
  for _, slide in ipairs(list) do
    if slide.id > id then
      return slide
    end
  end
  return list[1] or WELCOME
end

return playlist
