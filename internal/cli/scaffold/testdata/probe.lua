-- Finds the members of real values. Userdata cannot be listed, so each of WORDS is tried on it.
local found = {}

local function members(class, value)
  found[class] = {}
  if type(value) == "table" then
    for name in pairs(value) do found[class][name] = true end
  end
  for _, word in ipairs(WORDS) do
    found[class][word] = value[word] ~= nil or nil
  end
end

-- An option exists unless call refuses its name.
local function options(class, call)
  found[class] = {}
  for _, word in ipairs(WORDS) do
    local _, err = pcall(call, { [word] = io.stdout })
    found[class][word] = not (err:find("no option") or err:find("unknown option")) or nil
  end
end

local function report()
  for class, names in pairs(found) do
    local list = {}
    for name in pairs(names) do list[#list + 1] = name end
    print("class " .. class .. " " .. table.concat(list, " "))
  end
end

return { members = members, options = options, report = report }
