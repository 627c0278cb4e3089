-- Open Sound Control 1.0, as far as a cue needs it.
local osc = {}

-- A string ends in one to four zeros, so that its size is a multiple of four.
---@param text string
local function padded(text)
  return text .. ("\0"):rep(4 - #text % 4)
end

---Returns the datagram of a message. Each number is sent as a float.
---@param address string
---@param ... string|number
---@return string
function osc.encode(address, ...)
  local tags, data = ",", ""
  for _, value in ipairs({ ... }) do
    if type(value) == "number" then
      tags, data = tags .. "f", data .. string.pack(">f", value)
    else
      tags, data = tags .. "s", data .. padded(value)
    end
  end
  return padded(address) .. padded(tags) .. data
end

return osc
