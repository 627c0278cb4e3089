-- Twenty tables with one six-digit key each.
local kept, sum = {}, 0
for i = 1, 20 do kept[i] = { [900000 + i] = i } end
for i, t in ipairs(kept) do sum = sum + t[900000 + i] % 7 end
print(sum)
