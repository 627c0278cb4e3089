local spec = require "luat.spec"
local luat = require "luat"

local PHOTO = { name = "me.png", type = "image/png", data = "\137PNG and then the pixels" }

---@param fleet spec.Fleet
---@param version string
local function deploy(fleet, version)
  fleet:publish("../" .. version)
  return fleet:start("door", { set = { broker = "mqtt://broker.local" } })
end

---@param door spec.Node
---@param name string
---@param photo? luat.Upload
---@return table<string, string> cookies
local function check_in(door, name, photo)
  local response = door:http("POST /", { form = { name = name }, files = { photo = photo } })
  spec.equal(response.status, 303)
  return response.cookies
end

---@param fleet spec.Fleet
---@param topic string
---@param names string[]
local function announced(fleet, topic, names)
  spec.eventually(function()
    local heard = {}
    for i, message in ipairs(fleet:broker():messages(topic)) do
      heard[i] = luat.json.decode(message.payload).name
    end
    spec.equal(heard, names)
  end)
end

spec.test("a guest gets a badge with the photo, and is announced once", function(fleet)
  local door = deploy(fleet, "v1")
  local cookies = check_in(door, "<Early> guest", PHOTO)
  local badge = door:http("/", { cookies = cookies }).body
  spec.contains(badge, "<h1>&lt;Early&gt; guest</h1>")
  spec.equal(door:http("/" .. badge:match('src="(.-)"')).body, PHOTO.data)
  spec.contains(door:http("/").body, "<h1>Welcome</h1>")
  door:http("POST /", { form = { name = "again" }, cookies = cookies })
  announced(fleet, "checkin/arrived", { "<Early> guest" })
end)

spec.test("a wrong form comes back with the reason, and with what was typed", function(fleet)
  local door = deploy(fleet, "v1")
  spec.contains(door:http("POST /", { form = { name = "  " } }).body, "Give your name")
  local page = { name = "me.png", type = "image/png", data = "<script>alert(1)</script>" }
  local response = door:http("POST /", { form = { name = "A guest" }, files = { photo = page } })
  spec.equal(response.status, 400)
  spec.contains(response.body, "Choose a JPEG")
  spec.contains(response.body, 'value="A guest"')
  spec.equal(door:state().guests, {})
end)

spec.test("the desk works while the broker is away, and shows its notice", function(fleet)
  local door, broker = deploy(fleet, "v1"), fleet:broker()
  broker:stop()
  check_in(door, "A guest")
  broker:start()
  announced(fleet, "checkin/arrived", { "A guest" })
  broker:publish("checkin/notice", "Lunch is at one", { retain = true })
  spec.eventually(function() spec.contains(door:http("/").body, "Lunch is at one") end)
end)

spec.test("a badge outlives a crash, and is forgotten after a day", function(fleet)
  fleet:publish("../v1")
  local door = fleet:start("door")
  local cookies = check_in(door, "A guest", PHOTO)
  door:crash()
  door:restart()
  local photo = "/" .. door:http("/", { cookies = cookies }).body:match('src="(.-)"')
  spec.sleep(23 * 3600)
  spec.equal(door:http(photo).status, 200)
  spec.sleep(3 * 3600)
  spec.contains(door:http("/", { cookies = cookies }).body, "Nobody yet")
  spec.equal(door:http(photo).status, 404)
end)

spec.test("guests stay checked in through the update, a rollback and the update again", function(fleet)
  local door = deploy(fleet, "v1")
  local first, second = check_in(door, "First", PHOTO), check_in(door, "Second")

  fleet:publish("../v2")
  spec.contains(door:http("/").body, 'title="2 arrived"')
  door:http("POST /leave", { cookies = first })
  announced(fleet, "checkin/left", { "First" })

  fleet:rollback()
  spec.contains(door:http("/", { cookies = first }).body, "<h1>Welcome</h1>")
  spec.contains(door:http("/", { cookies = second }).body, "<h1>Second</h1>")

  fleet:publish("../v2")
  spec.contains(door:http("/").body, "1 here now")
  announced(fleet, "checkin/arrived", { "First", "Second" })
  spec.equal(door:status().errors, 0)
end)
