local luat = require "luat"
local desk = require "desk"
local photos = require "photos"

---@type luat.App
return {
  name = "checkin",
  version = "2.0.0",
  files = { "views", "web" },

  -- `guests` holds those who are here, by the ticket in their cookie.
  state = { guests = {}, notice = "" },

  init = function(self, env)
    local album = photos.open(env.dir .. "/photos")
    local front = desk.open(self.guests, album)

    local broker = env.config.broker and luat.mqtt.connect({ url = env.config.broker })
    if broker then
      broker:subscribe("checkin/notice", function(text) self.notice = text end)
    end

    ---@param event string
    ---@param guest Guest
    local function announce(event, guest)
      if broker then
        broker:publish("checkin/" .. event, luat.json.encode({ name = guest.name, desk = env.node.name }))
      end
    end

    ---@param request luat.Request
    ---@param problem? string
    local function page(request, problem)
      local data = { notice = self.notice, latest = front.latest(), guest = self.guests[request.cookies.ticket] }
      data.hours, data.present = front.hours(), front.present()
      if data.guest then
        return luat.http.render("views/badge.html", data)
      end
      data.problem, data.name = problem, request.form.name
      return luat.http.render("views/form.html", data)
    end

    local server = luat.http.serve(env.config.http or 8080, {
      ["GET /{$}"] = page,
      ["GET /"] = luat.http.files("web"),
      ["GET /photos/"] = luat.http.files(album.dir),
      ["POST /{$}"] = function(request)
        if self.guests[request.cookies.ticket] then
          return nil, 303, { location = "./" }
        end
        local ticket, problem = front.arrive(request.form.name, request.files.photo)
        if not ticket then
          return page(request, problem), 400
        end
        announce("arrived", self.guests[ticket])
        -- The redirect keeps a reload from sending the form again.
        local cookie = "ticket=" .. ticket .. "; Max-Age=86400; HttpOnly; SameSite=Lax"
        return nil, 303, { location = "./", ["set-cookie"] = cookie }
      end,
      ["POST /leave"] = function(request)
        local guest = self.guests[request.cookies.ticket]
        if guest then
          self.guests[request.cookies.ticket] = nil
          announce("left", guest)
        end
        return nil, 303, { location = "./", ["set-cookie"] = "ticket=; Max-Age=0" }
      end,
    })
    print("the desk is at http://" .. server.address)
  end,
}
