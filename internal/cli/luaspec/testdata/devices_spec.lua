local spec = require "luat.spec"

local function app(version, init, more)
  return {
    ["app.lua"] = ([[local luat = require "luat"
      return { name = "show", version = %q, init = function(self) %s end, %s }]]):format(version, init, more or ""),
    ["child.lua"] = [[local luat = require "luat"
      return { dial = function() return luat.net.dial("beamer:4352", { keep = "beamer" }).resumed end }]],
  }
end

-- Returns the list of a peer's connections, and its function.
local function recorder()
  local streams = {}
  return streams, function(stream) streams[#streams + 1] = stream end
end

local DIAL = [[local beamer = luat.net.dial("beamer:4352", { keep = "beamer" }); print(beamer.resumed) ]]
local ECHO = [[luat.spawn(function() for line in beamer:lines() do beamer:write(self.version .. " " .. line .. "\n") end end) ]]

spec.test("a kept connection outlives an update that fails", function(fleet)
  local streams, beamer = recorder()
  fleet:publish(app("1.0.0", DIAL .. ECHO .. "self.beamer = beamer"))
  local node = fleet:start("a", { peers = { ["beamer:4352"] = beamer } })
  streams[1]:write("taken\nha")
  spec.equal(streams[1]:read("\n", 1), "1.0.0 taken")
  spec.fails(function() fleet:publish(app("1.1.0", DIAL .. [[beamer:write(beamer:read(1) .. "\n"); luat.sleep(5); error("broken")]])) end, "broken")
  streams[1]:write("lf\n")
  spec.equal(streams[1]:read("\n", 1), "h")
  spec.equal(streams[1]:read("\n", 1), "1.0.0 alf")
  spec.equal(node:output(), "false\ntrue\ntrue\n")
  spec.equal(node:state().beamer, nil)
  spec.equal(#streams, 1)
end)

spec.test("a connection is resumed for 2 s after init, and with the same arguments", function(fleet)
  local streams, beamer = recorder()
  fleet:publish(app("1.0.0", DIAL))
  local node = fleet:start("a", { peers = { ["beamer:4352"] = beamer } })
  for i, init in ipairs({
    "luat.sleep(10); luat.after(1.9, function() " .. DIAL .. " end)",
    "luat.after(2.1, function() " .. DIAL .. " end)",
    (DIAL:gsub("keep", "tls = true, keep")),
    (DIAL:gsub("keep = .beamer.", "")),
    (DIAL:gsub("keep = .beamer.", "")),
  }) do
    fleet:publish(app("2.0." .. i, init))
    spec.sleep(3)
    spec.equal(#streams, i, init)
    spec.equal(streams[i].connected, true)
    spec.equal(i > 1 and streams[i - 1].connected, false)
  end
  spec.equal(node:output(), "false\ntrue\nfalse\nfalse\nfalse\nfalse\n")
end)

spec.test("a name gives its connection while that lasts", function(fleet)
  local streams, beamer = recorder()
  fleet:publish(app("1.0.0", "luat.export('x', { dial = function() " .. DIAL .. " end })"))
  local node = fleet:start("a", { peers = { ["beamer:4352"] = beamer } })
  node:call("x.dial")
  node:call("x.dial")
  node:unplug("beamer:4352")
  spec.fails(function() node:call("x.dial") end, "connection refused")
  node:plug("beamer:4352")
  node:call("x.dial")
  spec.equal(node:output(), "false\ntrue\nfalse\n")
  node:crash()
  spec.equal(streams[2]:read(nil, 1), nil)
  spec.equal(streams[2].connected, false)
end)

spec.test("a child actor resumes nothing", function(fleet)
  local streams, beamer = recorder()
  fleet:publish(app("1.0.0", DIAL))
  local node = fleet:start("a", { peers = { ["beamer:4352"] = beamer } })
  for i = 1, 2 do
    fleet:publish(app("1.1." .. i, [[print(luat.actor("child"):dial():await())]]))
  end
  spec.equal(node:output(), "false\nfalse\nfalse\n")
  spec.equal(#streams, 3)
end)

spec.test("each open connection gets a task in the next version, without delaying it", function(fleet)
  local serve = [[luat.net.listen(7000, function(stream)
    stream:write(("%s %s\n"):format(tostring(self.version), stream.resumed))
    stream:read("bye")
  end)]]
  fleet:publish(app("1.0.0", serve))
  local node = fleet:start("a")
  local staying, leaving = node:dial(7000), node:dial(7000)
  leaving:write("bye")
  spec.equal(leaving:read(100, 1), "1.0.0 false\n")
  local began = os.time()
  fleet:publish(app("1.1.0", serve))
  assert(os.time() - began < 2)
  fleet:publish(app("1.2.0", "luat.sleep(5); " .. serve), { wait = false })
  spec.sleep(2)
  local late = node:dial(7000)
  spec.equal(late:read("\n", 10), "1.2.0 false")
  fleet:publish(app("1.3.0", [[luat.http.serve(7000, { ["/"] = function() return "web" end })]]))
  spec.equal(staying:read(100, 10), "1.0.0 false\n1.1.0 true\n1.2.0 true\n")
  spec.equal(node:http("/").body, "web")
end)

spec.test("clients that leave are no errors, and fail no release", function(fleet)
  fleet:publish(app("1.0.0", ""))
  local node = fleet:start("a")
  fleet:publish(app("1.1.0", [[luat.net.listen(7000, function(stream) while true do stream:write("tick") luat.sleep(0.1) end end)]]))
  for _ = 1, 5 do node:dial(7000):close() end
  spec.sleep(60)
  spec.like(node:status(), { version = "1.1.0", state = "running", errors = 0 })
end)

spec.test("datagrams wait out a swap, and a handler that waits holds up no other", function(fleet)
  local answer = [[local udp; udp = luat.net.udp(9000, function(data, from)
    luat.sleep(tonumber(data)); udp:send(from, tostring(self.version) .. " " .. data)
  end)]]
  fleet:publish(app("1.0.0", answer))
  local node = fleet:start("a")
  node:udp(9000, "1.5", { from = "10.0.0.7:53000" })
  node:udp(9000, "0")
  fleet:publish(app("1.1.0", answer .. " luat.sleep(5)"), { wait = false })
  spec.sleep(3)
  node:udp(9000, "0.1")
  spec.sleep(10)
  spec.like(node:datagrams(), { { data = "1.0.0 0" }, { to = "10.0.0.7:53000", data = "1.0.0 1.5" }, { data = "1.1.0 0.1" } })
end)

spec.test("a serial port returns, and opens anew for another baud rate", function(fleet)
  local streams, scale = recorder()
  local weigh = [[local port = luat.serial("/dev/ttyUSB0", { baud = %d }); port:write("tare\n")
    luat.spawn(function() for line in port:lines() do print(line) end end)
    luat.export("x", { connected = function() return port.connected end })]]
  fleet:publish(app("1.0.0", weigh:format(9600)))
  local node = fleet:start("a", { peers = { ["/dev/ttyUSB0"] = scale } })
  node:unplug("/dev/ttyUSB0")
  spec.sleep(60)
  spec.equal(node:call("x.connected"), false)
  node:plug("/dev/ttyUSB0")
  spec.eventually(function() return node:call("x.connected") end)
  streams[2]:write("12 kg\r\n")
  fleet:publish(app("1.1.0", weigh:format(19200)))
  spec.equal({ streams[2].connected, streams[3]:read("\n", 1), node:output() }, { false, "tare", "12 kg\n" })
end)

spec.test("a line that unplugging cuts short does not spoil the next", function(fleet)
  local streams, scale = recorder()
  fleet:publish(app("1.0.0", [[luat.spawn(function() for line in luat.serial("/dev/ttyUSB0"):lines() do print(line) end end)]]))
  local node = fleet:start("a", { peers = { ["/dev/ttyUSB0"] = scale } })
  spec.eventually(function() return streams[1] end):write("10.5\n12")
  spec.sleep(1)
  node:unplug("/dev/ttyUSB0")
  node:plug("/dev/ttyUSB0")
  spec.eventually(function() return streams[2] end):write("7.5\n")
  spec.sleep(1)
  spec.equal(node:output(), "10.5\n7.5\n")
end)

spec.test("a peer plays a program with a pipe", function(fleet)
  fleet:publish(app("1.0.0", [[local p = luat.exec.start{ "/usr/bin/upper", pipe = true }
    p:write("a\nb\n"); p:close(); print(p:read(9), p:wait())]]))
  local node = fleet:start("a", { peers = { upper = function(stream)
    for line in stream:lines() do stream:write(line:upper()) end
    stream:close()
  end } })
  spec.equal(node:output(), "AB\t0\n")
end)

spec.test("without a peer nothing is reached", function(fleet)
  fleet:publish(app("1.0.0", DIAL))
  spec.fails(function() fleet:start("a") end, [[peers = {["beamer:4352"] = function]])
end)
