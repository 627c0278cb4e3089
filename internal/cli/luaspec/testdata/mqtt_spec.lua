local spec = require "luat.spec"

-- An app whose init has `client`, and `note`, a handler that lists "topic=payload" in self.got.
local function app(version, body, settings)
  return { ["app.lua"] = ([[
    local luat = require "luat"
    return { name = "app", version = %q, state = { got = {} }, init = function(self)
      local methods = {}
      local client = luat.mqtt.connect{ url = "broker.local", will = { topic = "status", payload = "gone" }, %s }
      local function note(payload, topic) table.insert(self.got, topic .. "=" .. payload) end
      function methods.connected() return client.connected, client.resumed end
      %s
      luat.export("app", methods)
    end }]]):format(version, settings or "", body or "") }
end

local function start(fleet, body)
  fleet:publish(app("1.0.0", body))
  local a = fleet:start("a")
  spec.eventually(function() return (a:call("app.connected")) end)
  return a, fleet:broker()
end

local function got(node, want)
  spec.sleep(5)
  spec.equal(table.concat(node:state().got, " "), want)
end

local function payloads(broker, filter)
  local list = {}
  for i, message in ipairs(broker:messages(filter)) do list[i] = message.payload end
  return table.concat(list, " ")
end

spec.test("nodes talk through the broker, each with a session of its own", function(fleet)
  local a, broker = start(fleet, [[
    client:subscribe("hall/+", note)
    function methods.say(_, text) client:publish("hall/say", text, { retain = true }):await() end]])
  a:call("app.say", "hello")
  local b = fleet:start("b")
  broker:publish("hall/door", "open", { qos = 0 })
  broker:publish("yard/door", "open")
  got(a, "hall/say=hello hall/door=open")
  got(b, "hall/say=hello hall/door=open")
  spec.equal(broker:messages(), { { topic = "hall/say", payload = "hello", qos = 1, retain = true, node = "a" } })
end)

spec.test("messages wait out a swap, and retained ones come only for a new filter", function(fleet)
  fleet:broker():publish("a/b", "kept", { retain = true })
  local a, broker = start(fleet, [[client:subscribe("a/#", note)]])
  spec.fails(function() fleet:publish(app("1.1.0", [[client:subscribe("a/#", note); error("broken")]])) end, "broken")
  fleet:publish(app("1.2.0", [[
    luat.sleep(3)
    luat.after(1, function() client:subscribe("a/#", note) end)
    client:subscribe("+/b", function(payload) note(payload, "new") end)]]), { wait = false })
  for i = 1, 4 do
    spec.sleep(0.9)
    broker:publish("a/n", tostring(i), { qos = i % 2 })
  end
  got(a, "a/b=kept a/n=1 a/n=2 a/n=3 new=kept a/n=4")
  spec.equal({ a:call("app.connected") }, { true, true })
  spec.equal(select(2, a:log():gsub("connected to", "")), 1)
  spec.equal(payloads(broker, "status"), "")
end)

spec.test("what a version drops ends, with the broker too", function(fleet)
  local a, broker = start(fleet, [[
    client:subscribe("old", note)
    client:subscribe("kept", note)
    local once; once = client:subscribe("once", function(...) note(...); once:cancel() end)]])
  broker:publish("once", "1")
  broker:publish("once", "2")
  fleet:publish(app("1.1.0", [[client:subscribe("kept", note)]]))
  broker:publish("old", "3")
  broker:publish("kept", "4")
  got(a, "once=1 kept=4")
  a:stop()
  broker:publish("old", "5")
  broker:publish("kept", "6")
  a:restart()
  fleet:publish(app("1.2.0", [[client:subscribe("#", note)]]))
  got(a, "once=1 kept=4 kept=6")
end)

spec.test("a message outlives a crash until its change is saved, and no longer", function(fleet)
  local a, broker = start(fleet, [[
    luat.after(4, function() client:subscribe("n", function(...) luat.sleep(1); note(...) end) end)]])
  spec.sleep(4.5)
  broker:publish("n", "1")
  broker:publish("n", "2")
  spec.sleep(1.5)
  a:crash()
  broker:publish("n", "3")
  a:restart()
  spec.sleep(5)
  got(a, "n=1 n=2 n=3")
end)

spec.test("a handler that a swap cuts short runs again", function(fleet)
  local a, broker = start(fleet, [[client:subscribe("n", function(...) luat.sleep(60); note(...) end)]])
  broker:publish("n", "1")
  fleet:publish(app("1.1.0", [[client:subscribe("n", note)]]))
  got(a, "n=1")
end)

spec.test("a broker that restarts repeats nothing to the app, and gets what waited", function(fleet)
  local a, broker = start(fleet, [[
    client:subscribe("n", function(...) note(...); luat.sleep(1) end)
    function methods.say(_, text) client:publish("say", text, { qos = text % 2 }) end]])
  for i = 1, 3 do broker:publish("n", tostring(i)) end
  broker:stop()
  for i = 1, 3 do a:call("app.say", tostring(i)) end
  spec.equal(a:call("app.connected"), false)
  spec.sleep(1.1)
  broker:start()
  got(a, "n=1 n=2 n=3")
  spec.equal(payloads(broker, "say"), "1 2 3")
  a:restart()
  got(a, "n=1 n=2 n=3")
end)

spec.test("both queues are bounded", function(fleet)
  local a, broker = start(fleet, [[
    client:subscribe("flood", function() self.count = (self.count or 0) + 1; luat.sleep(1) end)
    function methods.fill()
      for i = 1, 100 do
        local _, failure = client:publish("big", ("x"):rep(2 ^ 20)):timeout(0.01):try()
        if failure.kind ~= "timeout" then return i, failure.kind end
      end
    end]])
  for _ = 1, 12 do broker:publish("flood", ("x"):rep(2 ^ 20), { qos = 0 }) end
  spec.sleep(15)
  spec.equal(a:state().count, 9)
  spec.contains(a:log(), "dropping MQTT messages of QoS 0")
  broker:stop()
  spec.equal({ a:call("app.fill") }, { 9, "full" })
  broker:start()
  spec.eventually(function() return #broker:messages("big") == 8 end)
end)

spec.test("the will is sent when the client goes, unless the app closes it", function(fleet)
  local a, broker = start(fleet, [[function methods.close() client:publish("status", "bye"); client:close() end]])
  a:restart()
  spec.sleep(1)
  spec.equal(payloads(broker, "status"), "gone")
  a:crash()
  a:restart()
  spec.sleep(1)
  a:call("app.close")
  spec.sleep(10)
  spec.equal(payloads(broker, "status"), "gone gone bye")
end)

spec.test("new settings make a new connection to the same session", function(fleet)
  local a, broker = start(fleet, [[client:subscribe("n", note)]])
  fleet:publish(app("1.1.0", [[luat.sleep(1); client:subscribe("n", note)]], "will = { topic = 'other' }"), { wait = false })
  spec.sleep(0.5)
  broker:publish("n", "1")
  got(a, "n=1")
  spec.equal({ a:call("app.connected") }, { true, false })
  a:stop()
  spec.like(broker:messages(), { { topic = "other" } })
end)

spec.test("mistakes are named, and a password never is", function(fleet)
  local a = start(fleet, [[
    function methods.run(_, code) loadstring("local luat, client = ...; " .. code, "=code")(luat, client) end]])
  for code, want in pairs {
    ["luat.mqtt.connect{ url = 'http://me:sesame@x' }"] = "url must be",
    ["luat.mqtt.connect{ url = 'mqtt://me:1/sesame@x' }"] = "url must be",
    ["luat.mqtt.connect{ url = 'x', password = 'sesame' }"] = "needs a username",
    ["luat.mqtt.connect{ url = 'x', username = 'me', password = { 'sesame' } }"] = "password must be a string",
    ["luat.mqtt.connect('mqtt://me:sesame@x')"] = "a table",
    ["luat.mqtt.connect{ url = 'mqtt://broker.local:1883/' }"] = "already has this client",
    ["luat.mqtt.connect{ url = 'x', will = { topic = '#' } }"] = "without + or #",
    ["client:publish('a/+', '')"] = "without + or #",
    ["client:publish('a\\n', '')"] = "a topic",
    ["client:publish('a', {})"] = "luat.json.encode",
    ["client:publish('a', '', { qos = 2 })"] = "qos",
    ["client:subscribe('a/#/b', print)"] = "a filter",
    ["client.publish('a', '')"] = "with a colon",
  } do
    local failure = spec.fails(function() a:call("app.run", code) end, want)
    spec.equal(failure.message:find("sesame"), nil, code)
  end
  spec.fails(function() a:call("app.run", "client:close(); client:publish('a', '')") end, "is closed")
end)
