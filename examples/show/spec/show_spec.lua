local spec = require "luat.spec"
local json = require("luat").json

local PROJECTOR = "10.0.0.5:4352"

---Returns three nodes, of which the first leads, and what the projector has seen.
---@param fleet spec.Fleet
---@param version string
local function theatre(fleet, version)
  local projector, nodes = { connections = {} }, {}
  fleet:publish("../" .. version)
  for i, name in ipairs({ "booth", "left", "right" }) do
    local function answer(stream)
      table.insert(projector.connections, name)
      stream:write("PJLINK 0\r")
      for command in function() return stream:read("\r") end do
        projector.open = command == "%1AVMT 30"
        stream:write("%1AVMT=OK\r")
      end
    end
    nodes[i] = fleet:start(name, { set = { projector = PROJECTOR }, peers = { [PROJECTOR] = answer } })
  end
  spec.sleep(1)
  return nodes[1], nodes[2], nodes[3], projector
end

---Returns what a desk shows once its messages have stopped.
local function shown(desk)
  local last
  for message in function() return desk:read(nil, 0.5) end do last = json.decode(message) end
  return last
end

---Returns the first argument of each OSC message that a node has sent.
---@param node spec.Node
local function played(node)
  local names = {}
  for i, datagram in ipairs(node:datagrams()) do names[i] = datagram.data:match(",%a+%z+(%a+)") end
  return names
end

spec.test("GO on any desk fires the cue on every node, once", function(fleet)
  local booth, left, right = theatre(fleet, "v1")
  local desk = left:websocket("/desk")
  spec.like(shown(desk), { node = "left", leader = "booth", current = 0, projector = "shutter closed" })
  desk:write("2")
  right:call("show.go", 2)
  spec.sleep(0.2)
  spec.equal(booth:datagrams(), {})
  spec.like(shown(desk), { current = 2 })
  for _, node in ipairs({ booth, left, right }) do
    spec.equal(node:datagrams(), { { to = "127.0.0.1:9000", data = "/scene\0\0,sf\0house\0\0\0\63\0\0\0" } })
  end
  desk:write("nonsense")
  spec.equal(shown(desk), { problem = "there is no such cue" })
end)

spec.test("another node takes the projector when the leader's cable is pulled", function(fleet)
  local booth, left, right, projector = theatre(fleet, "v1")
  left:call("show.go", 4)
  spec.eventually(function() return projector.open end, 1)
  fleet:cut(booth)
  booth:unplug(PROJECTOR)
  spec.eventually(function() return #projector.connections == 2 end, 5)
  spec.sleep(1)
  spec.equal(projector.open, true)
  right:call("show.go", 5)
  spec.sleep(1)
  spec.equal({ projector.open, played(left), played(right) }, { false, { "film", "stage" }, { "film", "stage" } })
end)

spec.test("the leader, the projector, a desk and a pending cue come through an update and a rollback", function(fleet)
  local booth, left, _, projector = theatre(fleet, "v1")
  local desk = left:websocket("/desk")
  for count, step in ipairs({
    { "1.1.0", function() fleet:publish("../v2") end },
    { "1.0.0", function() fleet:rollback() end },
    { "1.1.0", function() fleet:publish("../v2", { force = true }) end },
  }) do
    booth:call("show.go", 1)
    step[2]()
    spec.like(shown(desk), { version = step[1], leader = "booth", current = 1 })
    spec.equal({ #played(booth), #played(left), projector.connections }, { count, count, { "booth" } })
  end
end)

spec.test("in version 2 a cue follows by itself, even with the leader gone", function(fleet)
  local booth, left, _, projector = theatre(fleet, "v2")
  left:call("show.go", 3)
  spec.sleep(1)
  fleet:cut(booth)
  booth:crash()
  spec.sleep(2.2)
  spec.equal(played(left), { "house" })
  spec.sleep(0.1)
  spec.equal(played(left), { "house", "film" })
  spec.eventually(function() return projector.open end, 5)
end)
