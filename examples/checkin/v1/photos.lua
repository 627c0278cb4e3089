-- A folder of uploaded photos.
local luat = require "luat"

local LARGEST = 8 * 2 ^ 20
-- A client can claim any type, so the first bytes decide.
local EXTENSIONS = { ["^\255\216\255"] = ".jpg", ["^\137PNG"] = ".png", ["^RIFF....WEBP"] = ".webp" }

local photos = {}

---@param data string
---@return string?
local function extension_of(data)
  for start, extension in pairs(EXTENSIONS) do
    if data:find(start) then
      return extension
    end
  end
end

---@param dir string
---@return Album
function photos.open(dir)
  luat.fs.mkdir(dir)

  ---@class Album
  local album = { dir = dir }

  ---Names the file after its content, and not as the client did.
  ---@param upload luat.Upload
  ---@return string? name
  ---@return string? problem
  function album.add(upload)
    local extension = extension_of(upload.data)
    if not extension or #upload.data > LARGEST then
      return nil, "Choose a JPEG, PNG or WebP photo of up to 8 MB."
    end
    local name = luat.hash("sha256", upload.data) .. extension
    local file = assert(io.open(dir .. "/" .. name, "wb"))
    assert(file:write(upload.data))
    assert(file:close())
    return name
  end

  ---@param wanted table<string, true> By name.
  function album.keep_only(wanted)
    for _, name in ipairs(luat.fs.list(dir)) do
      if not wanted[name] then
        os.remove(dir .. "/" .. name)
      end
    end
  end

  return album
end

return photos
