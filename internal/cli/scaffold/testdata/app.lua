local luat = require "luat"
local probe = require "probe"
local members, options = probe.members, probe.options

local function survey(_, program)
  members("luat", luat)
  for name, module in pairs(luat) do
    if type(module) == "table" then members("luat." .. name, module) end
  end
  members("luat.Version", luat.version("1.0.0-rc.1"))
  members("luat.Counter", luat.crdt.counter("c"))
  members("luat.Set", luat.crdt.set("s"))
  members("luat.Map", luat.crdt.map("m"))
  members("luat.Handle", luat.after(1000, print))
  members("luat.Group", luat.discover("other"))
  members("luat.Mirror", luat.mirror({ send = function(msg, pass)
    members("luat.Message", msg)
    pass(msg)
  end }))
  local me = luat.ref("probe", "here")
  members("luat.Peer", luat.info(me))
  members("luat.Future", me:absent())
  members("luat.Error", select(2, me:absent():try()))
  members("luat.Files", luat.http.files("."))
  members("luat.Stat", luat.fs.stat("."))
  members("luat.Events", luat.http.events())
  local server = luat.http.serve(0, { ["/"] = function(request)
    members("luat.Request", request)
    members("luat.Upload", request.files.f)
  end })
  local page = luat.http.render("page.html")
  members("luat.Page", getmetatable(page).__index or {})
  members("luat.Server", server)
  members("luat.Response", luat.http.request({
    url = "http://" .. server.address, headers = { ["content-type"] = "multipart/form-data; boundary=b" },
    body = '--b\r\nContent-Disposition: form-data; name="f"; filename="f"\r\n\r\n\r\n--b--',
  }))
  members("luat.Exit", luat.exec.run({ program, "-test.list=^$" }))
  members("luat.Process", luat.exec.start({ program, env = { PROBE_LINGERS = 1 } }))

  options("luat.Rules", function(o) luat.with(me, o) end)
  options("luat.Watcher", function(o) luat.discover("other", o) end)
  options("luat.Interceptors", luat.mirror)
  members("luat.Series", luat.series("s"))
  options("luat.SeriesLimits", function(o) luat.series("s", o) end)
  options("luat.JsonLayout", function(o) luat.json.encode(1, o) end)
  options("luat.Fetch", luat.http.request)
  options("luat.Run", luat.exec.run)
  options("luat.Start", luat.exec.start)
  members("luat.Election", luat.fleet.elect("probe"))
  members("luat.Member", luat.fleet.nodes()[1])
  options("luat.Candidate", function(o) luat.fleet.elect("probe", o) end)
  options("luat.CronOptions", function(o) luat.cron("* * * * *", print, o) end)
  members("luat.WebSocketRoute", luat.http.websocket(print))
  options("luat.WebSocketOptions", function(o) luat.http.websocket(print, o) end)
  options("luat.WebSocketDial", function(o) luat.net.websocket("", o) end)
  local client = luat.mqtt.connect({ url = server.address })
  members("luat.MqttClient", client)
  options("luat.Broker", luat.mqtt.connect)
  options("luat.Will", function(o) luat.mqtt.connect({ url = server.address, will = o }) end)
  options("luat.Publishing", function(o) client:publish("t", "", o) end)
  options("luat.Subscribing", function(o) client:subscribe("t", print, o) end)
  local listener = luat.net.listen(0, function() end)
  members("luat.Listener", listener)
  members("luat.Stream", luat.net.dial(listener.port))
  members("luat.Udp", luat.net.udp())
  options("luat.Dial", function(o) luat.net.dial(listener.port, o) end)
  options("luat.Tls", function(o) luat.net.dial(listener.port, { tls = o }) end)
  options("luat.UdpOptions", function(o) luat.net.udp(nil, nil, o) end)
  options("luat.SerialMode", function(o) luat.serial("absent", o) end)
  probe.report()
end

return {
  version = "1.0.0",
  files = { "probe.lua", "page.html" },
  init = function(_, env)
    members("luat.Env", env)
    members("luat.Node", env.node)
    luat.export("probe", { survey = survey })
  end,
}
