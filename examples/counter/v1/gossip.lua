-- Sends a replica's whole state to the replicas in reach.
local luat = require "luat"

local REPEAT_SECONDS = 5

---@param export string the name under which every replica offers `merge`
---@param state fun(): ... returns the arguments for `merge`
---@return fun() spread sends the state now
return function(export, state)
  local function tell(peer)
    luat.send(peer, "merge", state())
  end
  local peers = luat.discover(export, { found = tell, back = tell })

  -- A peer that is away needs only the last state, which it gets when it is back.
  local function spread()
    for _, peer in ipairs(peers:list()) do
      if luat.info(peer).connected then
        tell(peer)
      end
    end
  end

  -- This passes on what a node told only some of its peers before it vanished.
  luat.every(REPEAT_SECONDS, spread)
  return spread
end
