-- Broadcast in causal order: no node applies an operation before all those that its sender had applied.
local luat = require "luat"
local clock = require "clock"

local order = {}

---@class Order The part of the app's state that this module keeps.
---@field clock table the operations applied here
---@field log { amount: number, after: table }[] all of this node's own, since a node that joins late needs them
---@field sent table<string, integer> how much of the log has gone to each node

---Holds back each stamped message until the clock has caught up with its stamp.
---@param state Order
---@return fun(msg: table, pass: function) receive
---@return fun(): integer waiting counts the messages held back
local function receiver(state)
  local early, count = {}, 0 -- by sender, then by how many operations the sender had made before

  local function takeDue()
    for sender, held in pairs(early) do
      local position = clock.get(state.clock, sender)
      local due = held[position]
      if due and clock.covers(state.clock, due.msg.meta.after) then
        held[position], count = nil, count - 1
        return due
      end
    end
  end

  local function receive(msg, pass)
    if not msg.meta.after then
      return pass(msg)
    end
    local sender = msg.from.id
    local position = clock.get(msg.meta.after, sender)
    early[sender] = early[sender] or {}
    if position < clock.get(state.clock, sender) or early[sender][position] then
      msg.args[1] = 0 -- it has come before, so it adds nothing
      return pass(msg)
    end
    early[sender][position], count = { msg = msg, pass = pass }, count + 1
    for due in takeDue do
      state.clock = clock.tick(state.clock, due.msg.from.id)
      due.pass(due.msg)
    end
  end

  return receive, function() return count end
end

---Installs the mirror. It ends with this version, and the messages that it still holds go to the next one.
---@param state Order
---@param export string the name under which every node offers `apply`
---@param id string this node's id
---@return fun(amount: number) broadcast has every other node call `apply(amount)`
---@return fun(): integer waiting counts the operations that came too early
function order.start(state, export, id)
  local receive, waiting = receiver(state)
  local outgoing
  luat.mirror({
    receive = receive,
    send = function(msg, pass)
      if msg.to == export and msg.method == "apply" then
        msg.meta.after = outgoing.after
      end
      pass(msg)
    end,
  })

  -- An operation must count exactly once, even across a crash, so it is durable.
  local function catchUp(peer)
    local node = luat.info(peer).id
    while (state.sent[node] or 0) < #state.log do
      state.sent[node] = (state.sent[node] or 0) + 1
      outgoing = state.log[state.sent[node]]
      luat.send(luat.with(peer, { durable = true }), "apply", outgoing.amount)
    end
  end
  local peers = luat.discover(export, catchUp)

  local function broadcast(amount)
    state.log[#state.log + 1] = { amount = amount, after = state.clock }
    state.clock = clock.tick(state.clock, id)
    for _, peer in ipairs(peers:list()) do
      catchUp(peer)
    end
  end

  return broadcast, waiting
end

return order
