-- Who has come. The desk forgets a guest, and the photo, after a day.
local luat = require "luat"

local DAY = 24 * 3600

---@class Guest
---@field name string
---@field photo? string A file in the album.
---@field arrived number

local desk = {}

---@param guests table<string, Guest> By ticket.
---@param album Album
function desk.open(guests, album)
  local arrivals = luat.series("arrivals", { keep = DAY })
  local front = {}

  ---@param name? string
  ---@param upload? luat.Upload
  ---@return string? ticket
  ---@return string? problem
  function front.arrive(name, upload)
    name = (name or ""):match("%S.*") or ""
    local length = utf8.len(name)
    if not length or length == 0 or length > 60 then
      return nil, "Give your name, in up to 60 letters."
    end
    local photo, problem
    if upload then
      photo, problem = album.add(upload)
    end
    if problem then
      return nil, problem
    end
    local ticket = luat.hash("sha256", name .. luat.now() .. math.random())
    guests[ticket] = { name = name, photo = photo, arrived = luat.now() }
    arrivals:add({ name = name, photo = photo })
    return ticket
  end

  ---@return { name: string, photo: string?, time: string }[] guests Newest first.
  function front.latest()
    local list = {}
    for _, entry in ipairs(arrivals:last(8)) do
      local time = os.date("%H:%M", math.floor(entry.time))
      table.insert(list, 1, { name = entry.value.name, photo = entry.value.photo, time = time })
    end
    return list
  end

  luat.cron("0 * * * *", function()
    for ticket, guest in pairs(guests) do
      if guest.arrived < luat.now() - DAY then
        guests[ticket] = nil
      end
    end
    local shown = {}
    for _, guest in arrivals:range() do
      shown[guest.photo or ""] = true
    end
    album.keep_only(shown)
  end)

  return front
end

return desk
