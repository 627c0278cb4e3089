-- The same idea for LuAT's modules: an actor hands a table to the App CRDT. The file's stem names the app.
-- luacheck: read globals arequire _ENV
local Actor = require "actor"
local Version = require "lib.semantic_version"

---@class Dice
---@field state integer

local dice = { version = Version.new(2, 0, 0) }

---@param previous? Dice
function dice:init(_, previous)
  self.state = previous and previous.state or math.random(1000000)
  print("version " .. self.version.major .. " has " .. self.state)
end

function dice:teardown()
  print("version " .. self.version.major .. " hands over")
end

Actor(function()
  local replicate = arequire "project/lib/app_crdt"
  replicate(dice, _ENV)
end)
