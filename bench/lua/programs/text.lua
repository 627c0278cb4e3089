-- Text handling: writes a log, parses it with patterns, counts words, fills a template and wraps lines.
local seed = 3
local function random(n)
  seed = seed * 16807 % 2147483647
  return seed % n + 1
end

local syllables = { "ka", "lo", "mi", "ren", "tu", "sa", "vor", "ne", "di", "pal" }
local levels = { "info", "warn", "error" }

local function word()
  local text = ""
  for _ = 1, random(3) do text = text .. syllables[random(#syllables)] end
  return text
end

local function wrap(text, width)
  local lines, line = {}, ""
  for each in text:gmatch("%S+") do
    if #line + #each >= width then
      lines[#lines + 1] = line
      line = ""
    end
    line = line == "" and each or line .. " " .. each
  end
  return table.concat(lines, "\n")
end

local sum = 0
for _ = 1, 9 do
  local log = {}
  for i = 1, 2500 do
    local words = {}
    for k = 1, 6 do words[k] = word() end
    log[i] = string.format("%02d:%02d [%s] id=%d  %s ", i % 24, i % 60, levels[random(3)], i, table.concat(words, " "))
  end
  local counts, report = {}, {}
  for line in table.concat(log, "\n"):gmatch("[^\n]+") do
    local hour, level, id, message = line:match("^(%d+):%d+ %[(%a+)%] id=(%d+)%s+(.-)%s*$")
    for each in message:gmatch("%a+") do counts[each] = (counts[each] or 0) + 1 end
    if message:find("ren", 1, true) then
      local fields = { level = level:upper(), id = id, message = message:sub(1, 1):upper() .. message:sub(2) }
      report[#report + 1] = ("$level $id: $message."):gsub("%$(%a+)", fields)
    end
    sum = sum + tonumber(hour)
  end
  for each, count in pairs(counts) do sum = sum + #each * count end
  local page = wrap(table.concat(report, " "), 72)
  for i = 1, #page, 3 do sum = (sum * 31 + page:byte(i)) % 1000000007 end
end
print(sum)
