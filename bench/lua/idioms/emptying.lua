-- Empties lists and maps by taking their first key until none is left.
local sum = 0
for _ = 1, 100 do
  local list, map = {}, {}
  for i = 1, 1000 do list[i], map["key" .. i] = i, i end
  for _, t in ipairs { list, map } do
    local key, value = next(t)
    while key do
      t[key], sum = nil, sum + value
      key, value = next(t)
    end
  end
end
print(sum)
