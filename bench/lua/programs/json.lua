-- A JSON codec in Lua: encodes and decodes a document, many times.
local escapes = { ['"'] = '\\"', ["\\"] = "\\\\", ["\n"] = "\\n" }
local unescapes = { ['"'] = '"', ["\\"] = "\\", n = "\n" }

local function encode(value, out)
  local kind = type(value)
  if kind == "string" then
    out[#out + 1] = '"' .. value:gsub('["\\\n]', escapes) .. '"'
  elseif kind ~= "table" then
    out[#out + 1] = tostring(value)
  elseif #value > 0 then
    for i, item in ipairs(value) do
      out[#out + 1] = i == 1 and "[" or ","
      encode(item, out)
    end
    out[#out + 1] = "]"
  else
    local keys = {}
    for key in pairs(value) do keys[#keys + 1] = key end
    table.sort(keys)
    for i, key in ipairs(keys) do
      out[#out + 1] = (i == 1 and '{"' or ',"') .. key .. '":'
      encode(value[key], out)
    end
    out[#out + 1] = "}"
  end
  return out
end

local function decodeString(text, at)
  local parts = {}
  while true do
    local stop = text:find('["\\]', at)
    parts[#parts + 1] = text:sub(at, stop - 1)
    if text:byte(stop) == 34 then return table.concat(parts), stop + 1 end
    parts[#parts + 1], at = unescapes[text:sub(stop + 1, stop + 1)], stop + 2
  end
end

local function decode(text, at)
  local first = text:sub(at, at)
  if first == '"' then return decodeString(text, at + 1) end
  if first == "[" or first == "{" then
    local result = {}
    repeat
      local key = #result + 1
      if first == "{" then key, at = decodeString(text, at + 2) end
      result[key], at = decode(text, at + 1)
    until text:sub(at, at) ~= ","
    return result, at + 1
  end
  local word = text:match("^[%w.+-]+", at)
  return tonumber(word) or word == "true", at + #word
end

local document = {}
for i = 1, 300 do
  document[i] = {
    id = i, name = 'sensor "' .. i .. '"\n', online = i % 3 > 0,
    place = { floor = i % 5, room = "room " .. i % 40 }, readings = { i / 4, i * 3, -i, i + 0.5 },
  }
end

local sum = 0
for round = 1, 45 do
  local text = table.concat(encode(document, {}))
  document = decode(text, 1)
  document[round].id = document[round].id * 1000
  sum = sum + #text + document[round].readings[2]
end
print(sum)
