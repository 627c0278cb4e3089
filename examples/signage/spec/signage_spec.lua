local spec = require "luat.spec"

---Returns a screen that has just begun the first of two slides, and the events of its page.
---@param fleet spec.Fleet
local function playing(fleet)
  fleet:publish("../v1")
  local lobby = fleet:start("lobby")
  lobby:call("signage.put", "1-menu", { text = "Soup", seconds = 20 })
  lobby:call("signage.put", "2-view", { image = "sunrise.svg", seconds = 10 })
  local page = lobby:events("/events")
  spec.eventually(function() return page[#page].slide.id == "1-menu" end)
  return lobby, page
end

spec.test("the page and its images come from the release", function(fleet)
  fleet:publish("../v1")
  local lobby = fleet:start("lobby")
  spec.contains(lobby:http("GET /").body, "player.js")
  spec.like(lobby:http("GET /images/sunrise.svg"), { status = 200, headers = { ["content-type"] = "image/svg+xml" } })
  spec.like(lobby:events("/events"), { { slide = { id = "welcome" } } })
end)

spec.test("slides play in order, and go round", function(fleet)
  local lobby, page = playing(fleet)
  spec.sleep(30)
  spec.like({ page[#page - 1], page[#page] }, { { slide = { id = "2-view" } }, { slide = { id = "1-menu" } } })
  spec.equal(lobby:call("signage.plays"), { welcome = 1, ["1-menu"] = 1, ["2-view"] = 1 })
end)

spec.test("a bad slide is refused", function(fleet)
  fleet:publish("../v1")
  local lobby = fleet:start("lobby")
  spec.fails(function() lobby:call("signage.put", "a", { image = "missing.png" }) end, "not in the release")
  spec.fails(function() lobby:call("signage.put", "a", { text = "Hi", seconds = 0 }) end, "seconds")
  spec.equal(lobby:call("signage.list"), {})
end)

spec.test("edits on both sides of a partition merge", function(fleet)
  local lobby = playing(fleet)
  local cafe = fleet:start("cafe")
  fleet:cut(cafe)
  cafe:call("signage.put", "3-cake", { text = "Cake" })
  lobby:call("signage.remove", "1-menu")
  spec.sleep(600)
  fleet:heal()
  spec.eventually(function()
    spec.like(lobby:call("signage.list"), { { id = "2-view" }, { id = "3-cake" } })
    spec.equal(cafe:call("signage.list"), lobby:call("signage.list"))
  end)
end)

spec.test("an update waits for the slide to end, and goes on with the next", function(fleet)
  local lobby, page = playing(fleet)
  local seen = #page
  fleet:publish("../v2", { wait = false })
  spec.sleep(15)
  spec.like(lobby:status(), { version = "1.0.0", pending = "2.0.0", reason = "showing 1-menu" })

  spec.sleep(6)
  spec.like({ unpack(page, seen + 1) }, { { version = "2.0.0", slide = { id = "2-view" } } })
  spec.equal(lobby:http("GET /images/waves.svg").status, 200)
end)

spec.test("play counts and times survive an update, a rollback and another update", function(fleet)
  local lobby = playing(fleet)
  fleet:publish("../v2")
  spec.sleep(11)
  spec.like(lobby:state().plays, { ["1-menu"] = { count = 1, seconds = 0 }, ["2-view"] = { count = 1, seconds = 10 } })

  fleet:rollback()
  spec.equal(lobby:state().plays, { welcome = 1, ["1-menu"] = 1, ["2-view"] = 1 })

  fleet:publish("../v2")
  spec.equal(lobby:state().plays, {
    welcome = { count = 1, seconds = 0 },
    ["1-menu"] = { count = 2, seconds = 0 },
    ["2-view"] = { count = 1, seconds = 10 },
  })
  spec.like(lobby:call("signage.list"), { { id = "1-menu" }, { id = "2-view" } })
end)

spec.test("version 2 shows a slide only in its zone", function(fleet)
  fleet:publish("../v2")
  local lobby, cafe = fleet:start("lobby"), fleet:start("cafe", { tags = { zone = "food" } })
  lobby:call("signage.put", "cake", { text = "Cake", zone = "food" })
  spec.sleep(60)
  spec.equal(lobby:state().last, "welcome")
  spec.equal(cafe:state().last, "cake")
end)
